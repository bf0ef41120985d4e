#pragma once

#include "base/linalg/fourier.h"
#include "linear/paper/shift_clusters.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /**
   * Algorithm 1 of Kressner, Massei and Zhu: the window equation with B1 and B2
   * made alpha-circulant, so that a scaled Fourier transform decouples the
   * steps. The data are real, so only one frequency of each conjugate pair is
   * solved.
   */
  class Circulant
  {
  public:
    /// Which solves share a factorisation.
    enum class Sharing
    {
      none,
      /// The solves of neighbouring frequencies, where that pays.
      clusters,
      /// The solves of one frequency in this call and later ones.
      calls
    };

    /// The corner weight has the sign of @p alpha and the magnitude
    /// |alpha|^power.
    Circulant(const WindowOperator &lhs,
              std::size_t period,
              double alpha,
              Sharing sharing,
              unsigned int power = 1);

    /// The solution for a right-hand side of @p n_steps <= period steps,
    /// padded with zeros. Both are by steps.
    Matrix
    solve(ConstView f, std::size_t n_steps) const;

  private:
    /// The places of some frequencies in the transform, in the order of a
    /// spectrum's columns.
    using Bins = std::vector<std::size_t>;

    /// Where the symbols are evaluated for this @p bin.
    Complex
    point(std::size_t bin) const;

    /// The shifts for which the matrices of these @p bins are multiples of A +
    /// shift M. The scheme must have one stage.
    std::vector<Complex>
    shifts(const Bins &bins) const;

    ComplexMatrix
    forward(ConstView f, const Bins &bins) const;

    /// Solves in place for this time rank's share of the frequencies.
    void
    solve_frequencies(ComplexMatrix &spectrum, const Bins &bins) const;

    void
    add_backward(const ComplexMatrix &spectrum, const Bins &bins, View x) const;

    /// factor * radius^(sign * k) for the steps k.
    std::vector<double>
    scaling(double factor, double sign, std::size_t n_steps) const;

    const WindowOperator &lhs;
    const Retention retention;
    const ShiftClusters clusters;
    const std::size_t period;

    /// A negative weight is the odd frequencies of a positive one in twice the
    /// period.
    const bool negative;
    const std::size_t length;
    const double log_radius;
    const RowTransform transform;
  };
} // namespace ParaDiag::internal
