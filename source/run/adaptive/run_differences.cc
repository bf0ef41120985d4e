#include "run/adaptive/run_differences.h"

#include "base/linalg/dense.h"
#include "linear/verification/error_scale.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    std::size_t
    rows_that_fit(const Grid &grid,
                  const std::size_t n_rows,
                  const std::size_t count,
                  const double bytes)
    {
      constexpr double fewest = 16;
      return static_cast<std::size_t>(std::min(
        static_cast<double>(n_rows),
        std::max(fewest, grid.min(bytes) /
                           static_cast<double>(sizeof(double) * count))));
    }
  } // namespace

  RunDifferences::RunDifferences(const Grid &grid,
                                 const ConstView initial,
                                 const ConstView scales,
                                 const std::size_t count,
                                 const double bytes)
    : grid(grid)
    , initial(initial)
    , weights(random_vectors(grid.space, initial.n_rows, 1, 24))
    , differences(rows_that_fit(grid, initial.n_rows, count, bytes), count)
  {
    Matrix state(initial);
    for (std::size_t i = 0; i < initial.n_rows; ++i)
    {
      weights(i, 0) = std::copysign(scales.n_columns > 0 ? 1 / scales(i, 0) : 1,
                                    weights(i, 0));
      state(i, 0) *= weights(i, 0);
    }
    peaks.state = norms_of(grid.space, state);
  }

  void
  RunDifferences::take(const Run run,
                       const std::size_t index,
                       const double *const u)
  {
    const std::size_t n = initial.n_rows;
    Matrix x(n, 1, Pages::recycled);
    for (std::size_t i = 0; i < n; ++i)
      x(i, 0) = weights(i, 0) * (u[i] - initial(i, 0));
    for (std::size_t first = 0; first < n; first += differences.n_rows())
    {
      const std::size_t count = std::min(differences.n_rows(), n - first);
      add(run == Run::coarse ? 1 : -1, x.rows(first, count),
          differences.columns(index, 1).rows(0, count));
    }
    if (run == Run::coarse)
      return;
    peaks.change.include(norms_of(grid.space, x));
    for (std::size_t i = 0; i < n; ++i)
      x(i, 0) = weights(i, 0) * u[i];
    peaks.state.include(norms_of(grid.space, x));
  }

  std::vector<double>
  RunDifferences::errors(const double accuracy)
  {
    // Each state has gone to one time rank.
    grid.time.sum(differences);
    peaks = {max_over(grid.time, peaks.state),
             max_over(grid.time, peaks.change)};
    // Two runs differ by some last digits, however little they change.
    constexpr double digits_lost = 1e3;
    const ErrorScale scale(peaks, accuracy / digits_lost);
    std::vector<double> result;
    for (std::size_t j = 0; j < differences.n_columns(); ++j)
      result.push_back(
        std::min(scale(norms_of(grid.space, differences.columns(j, 1))), 1.));
    grid.time.max(as_column(result.data(), result.size()));
    return result;
  }
} // namespace ParaDiag::internal
