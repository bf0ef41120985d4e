#pragma once

// Poles for the Sylvester equation of a window, after Section 2.2 of Kressner,
// Massei and Zhu.

#include <complex>
#include <vector>

namespace ParaDiag::internal
{
  /// The real numbers from #lower to #upper.
  struct Interval
  {
    double lower = 0;
    double upper = 0;
  };

  /// A pole for each side of a window's equation: one solves with A + space M,
  /// the other with B1 + time B2. Either may be infinite.
  struct ShiftPair
  {
    double space = 0;
    double time = 0;
  };

  /// Jacobi's dn(fraction * K), from the complementary modulus, which stays
  /// accurate when it is tiny.
  double
  jacobi_dn(double fraction, double complementary_modulus);

  /**
   * The spectrum of M^-1 A as an interval, and the numerical range of
   * B2^-1 B1 as a disc, given by its diameter on the positive axis.
   *
   * The Möbius map (z + disc.lower) / (z + disc.upper) takes the negated disc
   * to the left half plane, and the interval into (0, 1). There the best
   * rational function has poles w and zeros -w.
   */
  class ZolotarevProblem
  {
  public:
    /// A spectrum that reaches below zero is moved right, and its shifts with
    /// it.
    ZolotarevProblem(Interval eigenvalues, Interval diameter);

    /// The pole that is optimal, at every degree, if the interval is widened to
    /// a disc.
    ShiftPair
    two_discs() const
    {
      return at(0.5);
    }

    /// The quasi-optimal poles of degree @p degree.
    std::vector<ShiftPair>
    zolotarev(unsigned int degree) const;

    /// An upper bound for what those gain.
    double
    zolotarev_bound(unsigned int degree) const;

    /// Pole number @p index, from 0, of the equidistributed sequence.
    ShiftPair
    equidistributed(unsigned int index) const;

    /**
     * The shift at which the space built so far does worst, for the space side
     * and for the time side. Each side is given by its Ritz values and its
     * earlier shifts.
     */
    ShiftPair
    adaptive(const std::vector<std::complex<double>> &space_ritz_values,
             const std::vector<std::complex<double>> &time_ritz_values,
             const std::vector<ShiftPair> &earlier) const;

  private:
    /// The pole at @p fraction in (0, 1) of the equilibrium measure.
    ShiftPair
    at(double fraction) const;

    double offset;
    Interval spectrum, disc, image;
  };
} // namespace ParaDiag::internal
