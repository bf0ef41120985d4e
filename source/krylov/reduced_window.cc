#include "krylov/reduced_window.h"

#include "backends/small_pencil.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  ReducedWindow::ReducedWindow(const KrylovSpace &krylov,
                               const WindowEquation &equation,
                               const ConstView time_factors)
    : krylov(krylov)
    , equation(equation)
    , time_factors(time_factors)
    , coupling(Symbol::combination(1,
                                   equation.mass,
                                   -1 / krylov.op.sigma,
                                   equation.stiffness))
  {
  }

  Matrix
  ReducedWindow::solve()
  {
    Matrix t(krylov.active(krylov.h()));
    Matrix load(krylov.active(krylov.g()));
    Matrix leak(krylov.pending(krylov.h()));
    if (krylov.is_symmetric())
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
    if (equation.mass.differences() && t.n_rows() > 0)
    {
      const auto pencil = preconditioned_pencil(std::move(t), krylov.op.sigma);
      SolverCache solvers(*pencil);
      accelerations = Matrix(amplitudes.n_rows(), amplitudes.n_columns());
      Stepping(solvers, equation).advance_by_sums(amplitudes, accelerations);
    }
    else
      advance(*preconditioned_pencil(std::move(t), krylov.op.sigma), equation,
              amplitudes);

    Matrix result = product(krylov.pending(krylov.g()), time_factors);
    coupling.add_product(-1, product(leak, amplitudes), result);
    return result;
  }

  Matrix
  ReducedWindow::solution() const
  {
    return krylov.is_symmetric() ? product(modes, amplitudes) :
                                   amplitudes.clone();
  }

  Matrix
  ReducedWindow::mass_sketch(const ConstView y, const ConstView omega) const
  {
    if (accelerations.n_columns() == 0)
      return product(y, equation.mass.transposed_times(omega));
    const Symbol::Differences &c = *equation.mass.differences();
    Matrix sketch = product(accelerations, omega);
    if (krylov.is_symmetric())
      sketch = product(modes, sketch);
    multiply(y,
             Symbol::from_differences({c[0], c[1], 0}).transposed_times(omega),
             sketch, 1, c[2]);
    return sketch;
  }

  Matrix
  ReducedWindow::defects(const ConstView y) const
  {
    Matrix result = product(krylov.g(), time_factors);
    coupling.add_product(-1, product(krylov.h(), y), result);
    equation.stiffness.add_product(-1 / krylov.op.sigma, y,
                                   result.rows(0, y.n_rows));
    return result;
  }

  double
  ReducedWindow::load_norm() const
  {
    return std::sqrt(squared_norm(product(krylov.g(), time_factors)));
  }
} // namespace ParaDiag::internal
