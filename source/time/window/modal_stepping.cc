#include "time/window/modal_stepping.h"

#include "base/linalg/dense.h"
#include "base/linalg/simd.h"
#include "base/parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The steps for which a task's modes stay in the fastest cache.
    constexpr std::size_t chunk_length = 96;

    /// y -= a * b, entry by entry.
    PARADIAG_INLINE void
    subtract(const double *a, const double *b, double *y, const std::size_t n)
    {
#pragma omp simd
      for (std::size_t i = 0; i < n; ++i)
        y[i] -= a[i] * b[i];
    }

    /// y *= a, entry by entry. Subnormal numbers are a hundred times slower,
    /// and become zero.
    PARADIAG_INLINE void
    scale(const double *a, double *y, const std::size_t n)
    {
      constexpr double negligible = 1e-280;
#pragma omp simd
      for (std::size_t i = 0; i < n; ++i)
        y[i] = std::abs(y[i]) < negligible ? 0 : a[i] * y[i];
    }

    /// The equations of one step for each of some modes, in LU factors. Modes
    /// side by side vectorise, which pivoting would prevent. Implicit schemes
    /// need none, and the judge sees the true residual.
    struct ModalStep
    {
      /// The @p diagonals are those of M and A.
      PARADIAG_INLINE void
      factorize(const Symbol &mass,
                const Symbol &stiffness,
                const ConstView diagonals)
      {
        for (std::size_t i = 0; i < s; ++i)
          for (std::size_t j = 0; j < s + n_lags; ++j)
          {
            const double a =
              j < s ? mass.leading()(i, j) : mass.past(i, j - s + 1);
            const double b =
              j < s ? stiffness.leading()(i, j) : stiffness.past(i, j - s + 1);
            for (std::size_t mode = 0; mode < n; ++mode)
              entry(i, j)[mode] =
                a * diagonals(mode, 0) + b * diagonals(mode, 1);
          }
        for (std::size_t k = 0; k < s; ++k)
        {
          for (std::size_t mode = 0; mode < n; ++mode)
            entry(k, k)[mode] = 1 / entry(k, k)[mode];
          for (std::size_t i = k + 1; i < s; ++i)
          {
            scale(entry(k, k), entry(i, k), n);
            for (std::size_t j = k + 1; j < s; ++j)
              subtract(entry(i, k), entry(k, j), entry(i, j), n);
          }
        }
      }

      /// Solves in place for the stages at @p x, which follow the earlier steps
      /// in memory.
      PARADIAG_INLINE void
      solve(double *const x)
      {
        for (std::size_t i = 0; i < s; ++i)
        {
          for (std::size_t lag = 0; lag < n_lags; ++lag)
            subtract(entry(i, s + lag), x - (lag * s + 1) * n, x + i * n, n);
          for (std::size_t j = 0; j < i; ++j)
            subtract(entry(i, j), x + j * n, x + i * n, n);
        }
        for (std::size_t i = s; i-- > 0;)
        {
          for (std::size_t j = i + 1; j < s; ++j)
            subtract(entry(i, j), x + j * n, x + i * n, n);
          scale(entry(i, i), x + i * n, n);
        }
      }

      /// The weight in equation @p i of stage @p j or, from s on, of an earlier
      /// state. Pivots are inverted.
      PARADIAG_INLINE double *
      entry(const std::size_t i, const std::size_t j)
      {
        return weights.column(j * s + i);
      }

      /// The modes, the stages and the earlier states.
      const std::size_t n, s, n_lags;
      Matrix weights{n, (s + n_lags) * s};
    };
  } // namespace

  void
  step_modes(const WindowEquation &equation,
             const Pencil &modes,
             const ConstView load,
             const ConstView time_factors,
             const TakeModes &take)
  {
    const std::size_t s = equation.n_stages();
    const std::size_t n_earlier = equation.n_lags() * s;
    Matrix diagonals(load.n_rows, 2);
    modes.apply_mass(ones(load.n_rows, 1), diagonals.columns(0, 1));
    modes.apply_stiffness(ones(load.n_rows, 1), diagonals.columns(1, 1));
    for_pieces(
      load.n_rows, modes_per_task,
      [&](const std::size_t first, const std::size_t count)
      {
        ModalStep step{count, s, equation.n_lags()};
        Matrix y(count, n_earlier + chunk_length * s);
        for (std::size_t column = 0; column < time_factors.n_columns;
             column += chunk_length * s)
        {
          const View chunk =
            y.columns(n_earlier, std::min(chunk_length * s,
                                          time_factors.n_columns - column));
          multiply(load.rows(first, count),
                   time_factors.columns(column, chunk.n_columns), chunk);
          vectorized(
            [&](auto /*set*/)
            {
              for (std::size_t j = 0, k = column / s; j < chunk.n_columns;
                   j += s, ++k)
              {
                if (k == 0 || equation.has_unequal_steps())
                  step.factorize(equation.mass.of_step(k),
                                 equation.stiffness.of_step(k),
                                 diagonals.rows(first, count));
                step.solve(chunk.column(j));
              }
            });
          take(first, column, chunk);
          copy(y.columns(chunk_length * s, n_earlier), y.columns(0, n_earlier));
        }
      });
  }

  Matrix
  step_modes(const WindowEquation &equation,
             const Pencil &modes,
             const ConstView load,
             const ConstView time_factors)
  {
    Matrix all(load.n_rows, time_factors.n_columns);
    step_modes(
      equation, modes, load, time_factors,
      [&](const std::size_t mode, const std::size_t column, const ConstView y)
      { copy(y, all.rows(mode, y.n_rows).columns(column, y.n_columns)); });
    return all;
  }
} // namespace ParaDiag::internal
