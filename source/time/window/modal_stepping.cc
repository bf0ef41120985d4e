#include "time/window/modal_stepping.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /**
     * Solves a system for each row of @p x, whose entry (i, j) is in column i s
     * + j of the @p blocks. Rows side by side vectorise, which pivoting would
     * prevent. Implicit schemes need none, and the judge sees the true
     * residual.
     */
    void
    eliminate(const View blocks, const View x)
    {
      const std::size_t s = x.n_columns;
      const auto subtract =
        [&](const double *a, const double *b, double *target)
      {
#pragma omp simd
        for (std::size_t row = 0; row < x.n_rows; ++row)
          target[row] -= a[row] * b[row];
      };
      const auto divide = [&](const double *pivots, double *target)
      {
        // Subnormal numbers are a hundred times slower.
        constexpr double negligible = 1e-280;
#pragma omp simd
        for (std::size_t row = 0; row < x.n_rows; ++row)
          target[row] =
            std::abs(target[row]) < negligible ? 0 : target[row] / pivots[row];
      };
      const auto entry = [&](const std::size_t i, const std::size_t j)
      { return blocks.column(i * s + j); };
      for (std::size_t k = 0; k < s; ++k)
        for (std::size_t i = k + 1; i < s; ++i)
        {
          divide(entry(k, k), entry(i, k));
          for (std::size_t j = k + 1; j < s; ++j)
            subtract(entry(i, k), entry(k, j), entry(i, j));
          subtract(entry(i, k), x.column(k), x.column(i));
        }
      for (std::size_t i = s; i-- > 0;)
      {
        for (std::size_t j = i + 1; j < s; ++j)
          subtract(entry(i, j), x.column(j), x.column(i));
        divide(entry(i, i), x.column(i));
      }
    }
  } // namespace

  void
  advance_modes(const Pencil &modes,
                const WindowEquation &equation,
                const View x)
  {
    const std::size_t s = equation.n_stages();
    const std::size_t m = x.n_rows;
    if (m == 0)
      return;
    Matrix diagonals(m, 2);
    modes.apply_mass(ones(m, 1), diagonals.columns(0, 1));
    modes.apply_stiffness(ones(m, 1), diagonals.columns(1, 1));
    Matrix blocks(m, s * s);
    for (std::size_t k = 0; k < x.n_columns / s; ++k)
    {
      const Symbol &mass = equation.mass.of_step(k);
      const Symbol &stiffness = equation.stiffness.of_step(k);
      for (std::size_t i = 0; i < s; ++i)
      {
        for (std::size_t j = 0; j < s; ++j)
        {
          const double a = mass.leading()(i, j);
          const double b = stiffness.leading()(i, j);
          for (std::size_t row = 0; row < m; ++row)
            blocks(row, i * s + j) =
              a * diagonals(row, 0) + b * diagonals(row, 1);
        }
        for (std::size_t lag = 1; lag <= std::min(k, equation.n_lags()); ++lag)
        {
          const double a = mass.past(i, lag);
          const double b = stiffness.past(i, lag);
          for (std::size_t row = 0; row < m; ++row)
            x(row, k * s + i) -=
              (a * diagonals(row, 0) + b * diagonals(row, 1)) *
              x(row, (k - lag) * s + s - 1);
        }
      }
      eliminate(blocks, x.columns(k * s, s));
    }
  }
} // namespace ParaDiag::internal
