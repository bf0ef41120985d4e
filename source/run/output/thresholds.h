#pragma once

#include "run/output/probes.h"

namespace ParaDiag::internal
{
  /// The levels of stop_at(), each with the side from which its probe comes.
  /// The *values* are those of all probes, with a column for each time.
  class Thresholds
  {
  public:
    /// For a run from the full state @p u. Collective.
    Thresholds(const RunContext &run, const Probes &probes, ConstView u);

    bool
    exist() const
    {
      return !levels.empty();
    }

    /// Follows the next @p values, up to the first column in which a level is
    /// reached, and returns that.
    std::optional<std::size_t>
    follow(ConstView values);

    /// The columns that are left until one is reached, at the pace of the last
    /// few. Infinite if those have come no nearer.
    double
    forecast() const;

    /// The first time after @p start at which a level is reached, as far as the
    /// ascending @p times show one. It is found to its last digits from the
    /// values at further times.
    std::optional<double>
    find_crossing(
      double start,
      std::vector<double> times,
      const std::function<Matrix(const std::vector<double> &)> &values_at);

  private:
    struct Level
    {
      std::size_t probe;
      double value, rounding;

      /// The level less the probe's first value that is not on it, or zero so
      /// far.
      double way = 0;
    };

    /// The share of its way that is left to the nearest level.
    double
    gap(ConstView values);

    std::vector<Level> levels;

    /// The least gap so far, and its fall in each of the last columns.
    double least_gap = 1, pace = 0;
  };
} // namespace ParaDiag::internal
