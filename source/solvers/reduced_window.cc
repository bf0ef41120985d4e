#include "solvers/reduced_window.h"

#include "backends/small_pencil.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "solvers/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  ReducedWindow::ReducedWindow(const KrylovSpace &space,
                               const WindowEquation &equation,
                               const ConstView time_factors)
    : space(space)
    , equation(equation)
    , time_factors(time_factors)
    , coupling(Symbol::combination(1,
                                   equation.mass,
                                   -1 / space.op.sigma,
                                   equation.stiffness))
  {
  }

  Matrix
  ReducedWindow::solve()
  {
    Matrix t(space.active(space.h()));
    Matrix load(space.active(space.g()));
    Matrix leak(space.pending(space.h()));
    if (space.is_symmetric())
    {
      Eigensystem<double> spectrum = symmetric_eigensystem(t);
      modes = std::move(spectrum.vectors);
      set_zero(t);
      for (std::size_t i = 0; i < t.n_rows(); ++i)
        t(i, i) = spectrum.values[i];
      load = product(transposed(modes), load);
      leak = product(leak, modes);
    }
    amplitudes = product(load, time_factors);
    advance(*preconditioned_pencil(std::move(t), space.op.sigma), equation,
            amplitudes);

    Matrix result = product(space.pending(space.g()), time_factors);
    coupling.add_product(-1, product(leak, amplitudes), result);
    return result;
  }

  Matrix
  ReducedWindow::solution() const
  {
    return space.is_symmetric() ? product(modes, amplitudes) :
                                  amplitudes.clone();
  }

  Matrix
  ReducedWindow::defects(const ConstView y) const
  {
    Matrix result = product(space.g(), time_factors);
    coupling.add_product(-1, product(space.h(), y), result);
    equation.stiffness.add_product(-1 / space.op.sigma, y,
                                   result.rows(0, y.n_rows));
    return result;
  }

  double
  ReducedWindow::load_norm() const
  {
    return std::sqrt(squared_norm(product(space.g(), time_factors)));
  }
} // namespace ParaDiag::internal
