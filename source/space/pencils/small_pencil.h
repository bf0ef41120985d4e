#pragma once

#include "base/linalg/matrix.h"

namespace ParaDiag::internal
{
  /// Two small dense matrices, such as a projected problem has. Diagonal ones
  /// are cheap.
  class SmallPencil : public Pencil
  {
  public:
    SmallPencil(Matrix mass, Matrix stiffness);

    std::size_t
    local_size() const override
    {
      return mass.n_rows();
    }
    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;
    Factors<double>
    factorize(double a, double b) const override;
    Factors<Complex>
    factorize(Complex a, Complex b) const override;

    Properties
    properties() const override
    {
      return known;
    }

  private:
    /// One column for a diagonal M, and for a diagonal A beside it.
    Matrix mass, stiffness;
    Properties known;
  };

  /// (T, (I - T) / sigma): what K^-1 makes of a pencil, for a small T = K^-1 M
  /// and K = M + sigma A.
  std::unique_ptr<Pencil>
  preconditioned_pencil(Matrix t, double sigma);
} // namespace ParaDiag::internal
