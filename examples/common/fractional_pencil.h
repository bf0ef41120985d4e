#ifndef PARADIAG_EXAMPLES_FRACTIONAL_PENCIL_H
#define PARADIAG_EXAMPLES_FRACTIONAL_PENCIL_H

#include "common/model.h"

#include <paradiag/pencil.h>
#include <paradiag/settings.h>

namespace Examples
{
  /**
   * Space-fractional diffusion on the unit square, as in Kressner, Massei and
   * Zhu: M = I and A = I (x) Tx + Ty (x) I, with dense Toeplitz matrices Tx,
   * Ty.
   *
   * A vector is an m x m array U, on which A acts as Tx U + U Ty^T. A shifted
   * system is thus a Sylvester equation, and the Schur forms of Tx and Ty solve
   * it for every shift. The m^2 x m^2 matrix is never formed.
   */
  class FractionalPencil : public ParaDiag::Pencil
  {
  public:
    using Complex = std::complex<double>;

    /// On @p m x @p m inner points.
    explicit FractionalPencil(unsigned int m);

    std::size_t
    local_size() const override;
    void
    apply_mass(ParaDiag::Block<const double> x,
               ParaDiag::Block<double> y) const override;
    void
    apply_stiffness(ParaDiag::Block<const double> x,
                    ParaDiag::Block<double> y) const override;
    std::unique_ptr<ParaDiag::Factorization<double>>
    factorize(double a, double b) const override;
    std::unique_ptr<ParaDiag::Factorization<Complex>>
    factorize(Complex a, Complex b) const override;
    Properties
    properties() const override;

    /// The source 10 sin(3 x y t).
    void
    load(double t, Vector &f) const;

    /// Backward Euler from zero, step by step.
    void
    plain_loop(const ParaDiag::Settings &settings,
               const StepCallback &output) const;

    /// Overwrites @p u with the solution of (a M + b A) x = u.
    void
    solve(Complex a, Complex b, Complex *u) const;

  private:
    /// matrix = vectors * triangle * vectors^H, all stored by columns.
    struct Direction
    {
      Direction(int m, double order, double from_left, double from_right);

      std::vector<double> matrix;
      std::vector<Complex> triangle, vectors;
    };

    const int m;
    const Direction x_direction, y_direction;
  };
} // namespace Examples

#endif
