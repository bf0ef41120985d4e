#include "linear/paper/time_pencil.h"

#include "base/linalg/dense.h"
#include "space/pencils/small_pencil.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  TimePencil::TimePencil(const WindowEquation &equation,
                         const std::size_t n_steps)
    : equation(equation)
    , size(n_steps * equation.n_stages())
  {
  }

  void
  TimePencil::apply_mass(const ConstView x, const View y) const
  {
    copy(transposed(equation.stiffness.applied_to(transposed(x))), y);
  }

  void
  TimePencil::apply_stiffness(const ConstView x, const View y) const
  {
    copy(transposed(equation.mass.applied_to(transposed(x))), y);
  }

  Factors<double>
  TimePencil::factorize(const double a, const double b) const
  {
    // Solving with a B2 + b B1 is stepping the scalar equation b u' + a u = f.
    return solver_from<double>(
      [this, a, b](const View x)
      {
        const Matrix unit = identity(x.n_columns);
        Matrix rows = transposed(x);
        advance(SmallPencil(scaled(b, unit), scaled(a, unit)), equation, rows);
        copy(transposed(rows), x);
      });
  }
} // namespace ParaDiag::internal
