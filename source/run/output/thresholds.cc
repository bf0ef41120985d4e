#include "run/output/thresholds.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  Thresholds::Thresholds(const RunContext &run,
                         const Probes &probes,
                         const ConstView u)
  {
    // A run that goes on from a crossing starts this near to the level.
    constexpr double last_digits = 1e-12;
    for (std::size_t j = 0; j < run.problem.probes.size(); ++j)
      if (const Problem::Probe &probe = run.problem.probes[j]; probe.level)
      {
        double size = 0;
        for (const auto &[row, weight] : probe.weights)
          size += std::abs(weight * u(row, 0));
        levels.push_back(
          {j, *probe.level, last_digits * run.grid.space.sum(size)});
      }
    if (exist())
      gap(probes.of_vectors(u));
  }

  double
  Thresholds::gap(const ConstView values)
  {
    double least = 1;
    for (Level &level : levels)
      if (const double left = level.value - values(level.probe, 0);
          level.way != 0)
        least = std::min(least, left / level.way);
      else if (std::abs(left) > level.rounding)
        level.way = left;
    return least;
  }

  std::optional<std::size_t>
  Thresholds::follow(const ConstView values)
  {
    const std::size_t n_last = (values.n_columns + 3) / 4;
    double before = least_gap;
    for (std::size_t k = 0; k < values.n_columns && exist(); ++k)
    {
      if (k + n_last == values.n_columns)
        before = least_gap;
      if ((least_gap = std::min(least_gap, gap(values.columns(k, 1)))) <= 0)
        return k;
    }
    pace = (before - least_gap) / static_cast<double>(n_last);
    return std::nullopt;
  }

  double
  Thresholds::forecast() const
  {
    return pace > 0 ? least_gap / pace : infinity;
  }

  std::optional<double>
  Thresholds::find_crossing(
    double start,
    std::vector<double> times,
    const std::function<Matrix(const std::vector<double> &)> &values_at)
  {
    // Several times at once cost a closed solution little more than one.
    constexpr int n_parts = 8;
    constexpr int most_rounds = 24;
    std::optional<double> crossing;
    for (int round = 0; round < most_rounds && !times.empty(); ++round)
    {
      const Matrix values = values_at(times);
      for (std::size_t k = 0; k < times.size(); start = times[k++])
        if (gap(values.columns(k, 1)) <= 0)
        {
          crossing = times[k];
          break;
        }
      times.clear();
      for (int part = 1; part < n_parts && crossing; ++part)
        if (const double t = start + (*crossing - start) * part / n_parts;
            start < t && t < *crossing)
          times.push_back(t);
    }
    return crossing;
  }
} // namespace ParaDiag::internal
