#include "linear/paper/time_pencil.h"

#include "base/linalg/dense.h"
#include "space/pencils/small_pencil.h"
#include "time/window/stepping.h"

#include <stdexcept>

namespace ParaDiag::internal
{
  namespace
  {
    /// Solving with a B2 + b B1 is stepping the scalar equation b u' + a u = f.
    class ScalarStepping : public Factorization<double>
    {
    public:
      ScalarStepping(const WindowEquation &equation,
                     const double a,
                     const double b)
        : equation(equation)
        , a(a)
        , b(b)
      {
      }

      void
      solve(const View x) const override
      {
        Matrix mass = identity(x.n_columns);
        Matrix stiffness = identity(x.n_columns);
        assign(b, mass, mass);
        assign(a, stiffness, stiffness);
        Matrix rows = transposed(x);
        advance(SmallPencil(std::move(mass), std::move(stiffness)), equation,
                rows);
        copy(transposed(rows), x);
      }

    private:
      const WindowEquation &equation;
      const double a, b;
    };
  } // namespace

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

  std::unique_ptr<Factorization<double>>
  TimePencil::factorize(const double a, const double b) const
  {
    return std::make_unique<ScalarStepping>(equation, a, b);
  }

  std::unique_ptr<Factorization<Complex>>
  TimePencil::factorize(Complex /*a*/, Complex /*b*/) const
  {
    throw std::logic_error("The poles of a Krylov space in time are real.");
  }
} // namespace ParaDiag::internal
