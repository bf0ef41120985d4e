#include "linear/krylov/reduced_window.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "time/window/modal_stepping.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  ReducedWindow::ReducedWindow(const WindowEquation &equation,
                               const ConstView projection,
                               const bool is_symmetric,
                               const PencilOf &pencil_of,
                               const ConstView patterns,
                               const ConstView time_factors)
    : equation(equation)
    , time_factors(time_factors)
    , load(patterns)
  {
    Matrix matrix(projection);
    if (is_symmetric)
    {
      Eigensystem<double> parts = symmetric_eigensystem(projection);
      matrix = identity(projection.n_rows);
      scale_rows(parts.values, matrix);
      load = inner_product(parts.vectors, load);
      modes = std::move(parts.vectors);
    }
    pencil = pencil_of(std::move(matrix));
  }

  bool
  ReducedWindow::has_simple_modes() const
  {
    return modes &&
           (equation.n_stages() == 1 || equation.has_unequal_steps()) &&
           !equation.has_long_memory && !equation.mass.differences();
  }

  Matrix
  ReducedWindow::observe(const ConstView rows)
  {
    const Matrix weights = modes ? product(rows, *modes) : Matrix(rows);
    if (!has_simple_modes() || rows.n_rows >= modes_per_task)
      return product(weights, amplitudes());

    // Summed in order, so that the threads do not change the result.
    std::vector<Matrix> parts(load.n_rows() / modes_per_task + 1);
    Matrix sum(rows.n_rows, time_factors.n_columns);
    step_modes(
      equation, *pencil, load, time_factors,
      [&](const std::size_t mode, const std::size_t step, const ConstView y)
      {
        Matrix &part = parts[mode / modes_per_task];
        if (step == 0)
          part = Matrix(sum.n_rows(), sum.n_columns());
        multiply(weights.columns(mode, y.n_rows), y,
                 part.columns(step, y.n_columns));
      });
    for (const Matrix &part : parts)
      add(1, part, sum.columns(0, part.n_columns()));
    return sum;
  }

  ConstView
  ReducedWindow::amplitudes()
  {
    if (stored)
      return *stored;
    if (has_simple_modes())
      return stored.emplace(step_modes(equation, *pencil, load, time_factors));
    Matrix &y = stored.emplace(product(load, time_factors));
    if (equation.mass.differences() && y.n_rows() > 0)
    {
      SolverCache solvers(*pencil);
      accelerations = Matrix(y.n_rows(), y.n_columns());
      Stepping(solvers, equation).advance_by_sums(y, accelerations);
    }
    else
      advance(*pencil, equation, y);
    return y;
  }

  Matrix
  ReducedWindow::coordinates(const ConstView x) const
  {
    return modes ? product(*modes, x) : Matrix(x);
  }

  Matrix
  ReducedWindow::mass_sketch(const ConstView omega)
  {
    if (accelerations.n_columns() == 0)
      return coordinates(
        product(amplitudes(), equation.mass.transposed_times(omega)));
    const Symbol::Differences &c = *equation.mass.differences();
    Matrix sketch =
      product(accelerations,
              Symbol::from_differences({c[2], c[3]}).transposed_times(omega));
    multiply(amplitudes(),
             Symbol::from_differences({c[0], c[1], 0}).transposed_times(omega),
             sketch, 1, 1);
    return coordinates(sketch);
  }

  Matrix
  ReducedWindow::release()
  {
    constexpr std::size_t steps_per_task = 512;
    const ConstView y = amplitudes();
    if (modes)
      for_pieces(y.n_columns, steps_per_task,
                 [&](const std::size_t first, const std::size_t count) {
                   copy(coordinates(y.columns(first, count)),
                        stored->columns(first, count));
                 });
    return std::move(*stored);
  }
} // namespace ParaDiag::internal
