#include "linear/krylov/reduced_window.h"

#include "base/linalg/dense.h"
#include "base/linalg/simd.h"
#include "base/parallel/threads.h"
#include "time/window/modal_stepping.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Modes that one thread takes, and steps for which they stay in its
    /// fastest cache.
    constexpr std::size_t group_size = 32;
    constexpr std::size_t chunk_length = 96;

    /// The columns before those of @p y hold the earlier steps.
    PARADIAG_INLINE void
    subtract_lags(const ConstView weights, const View y)
    {
      // Subnormal numbers are a hundred times slower.
      constexpr double negligible = 1e-280;
      for (std::size_t k = 0; k < y.n_columns; ++k)
        for (std::size_t lag = 1; lag <= weights.n_columns; ++lag)
        {
          double *const target = y.column(k);
          const double *const source = target - lag * y.stride;
#pragma omp simd
          for (std::size_t i = 0; i < y.n_rows; ++i)
          {
            const double value = target[i] - weights(i, lag - 1) * source[i];
            target[i] = std::abs(value) < negligible ? 0 : value;
          }
        }
    }

    /**
     * Steps the modes of a diagonal @p pencil through a multistep scheme, and
     * hands them to take(first mode, first step, amplitudes), on threads. Long
     * runs would spend more time on storing them than on this.
     */
    template <typename Take>
    void
    step_modes(const WindowEquation &equation,
               const Pencil &pencil,
               const ConstView load,
               const ConstView time_factors,
               const Take &take)
    {
      const std::size_t n_lags = equation.n_lags();
      Matrix diagonals(load.n_rows, 2);
      pencil.apply_mass(ones(load.n_rows, 1), diagonals.columns(0, 1));
      pencil.apply_stiffness(ones(load.n_rows, 1), diagonals.columns(1, 1));
      for_pieces(
        load.n_rows, group_size,
        [&](const std::size_t first, const std::size_t count)
        {
          Matrix factors(load.rows(first, count));
          Matrix weights(count, n_lags);
          for (std::size_t i = 0; i < count; ++i)
          {
            const auto weight = [&](const double mass, const double stiffness)
            {
              return mass * diagonals(first + i, 0) +
                     stiffness * diagonals(first + i, 1);
            };
            const double inverse =
              1 / weight(equation.mass.leading()(0, 0),
                         equation.stiffness.leading()(0, 0));
            assign(inverse, factors.rows(i, 1), factors.rows(i, 1));
            for (std::size_t lag = 1; lag <= n_lags; ++lag)
              weights(i, lag - 1) =
                inverse * weight(equation.mass.past(0, lag),
                                 equation.stiffness.past(0, lag));
          }

          Matrix y(count, n_lags + chunk_length);
          for (std::size_t step = 0; step < time_factors.n_columns;
               step += chunk_length)
          {
            const View chunk = y.columns(
              n_lags, std::min(chunk_length, time_factors.n_columns - step));
            multiply(factors, time_factors.columns(step, chunk.n_columns),
                     chunk);
            vectorized([&](auto /*set*/) { subtract_lags(weights, chunk); });
            take(first, step, chunk);
            copy(y.columns(chunk_length, n_lags), y.columns(0, n_lags));
          }
        });
    }
  } // namespace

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
    return modes && equation.n_stages() == 1 && !equation.has_long_memory &&
           !equation.mass.differences() && !equation.has_unequal_steps();
  }

  Matrix
  ReducedWindow::observe(const ConstView rows)
  {
    const Matrix weights = modes ? product(rows, *modes) : Matrix(rows);
    if (!has_simple_modes() || rows.n_rows >= group_size)
      return product(weights, amplitudes());

    // Summed in order, so that the threads do not change the result.
    std::vector<Matrix> parts(load.n_rows() / group_size + 1);
    Matrix sum(rows.n_rows, time_factors.n_columns);
    step_modes(
      equation, *pencil, load, time_factors,
      [&](const std::size_t mode, const std::size_t step, const ConstView y)
      {
        Matrix &part = parts[mode / group_size];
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
    {
      const View all = stored.emplace(load.n_rows(), time_factors.n_columns);
      step_modes(
        equation, *pencil, load, time_factors,
        [&](const std::size_t mode, const std::size_t step, const ConstView y)
        { copy(y, all.rows(mode, y.n_rows).columns(step, y.n_columns)); });
      return all;
    }
    Matrix &y = stored.emplace(product(load, time_factors));
    if (equation.has_unequal_steps())
      advance_modes(*pencil, equation, y);
    else if (equation.mass.differences() && y.n_rows() > 0)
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
    Matrix sketch = product(accelerations, omega);
    multiply(amplitudes(),
             Symbol::from_differences({c[0], c[1], 0}).transposed_times(omega),
             sketch, 1, c[2]);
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
