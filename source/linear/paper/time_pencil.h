#pragma once

// The side in time of the correction equation, Section 2.1 of Kressner et al.

#include "time/schemes/symbol.h"

namespace ParaDiag::internal
{
  /// The matrices in time (B2, B1) as a Pencil (M, A), so that one Krylov code
  /// serves both sides of the equation M X B1^T + A X B2^T = F.
  class TimePencil : public Pencil
  {
  public:
    TimePencil(const WindowEquation &equation, std::size_t n_steps);

    std::size_t
    local_size() const override
    {
      return size;
    }
    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;
    using Pencil::factorize;

    Factors<double>
    factorize(double a, double b) const override;

  private:
    const WindowEquation &equation;
    const std::size_t size;
  };
} // namespace ParaDiag::internal
