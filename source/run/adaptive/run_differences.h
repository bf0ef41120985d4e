#pragma once

#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// The differences of two runs at the same times. If they would not fit, rows
  /// are added up with random signs, which keeps Euclidean norms and may only
  /// overstate the largest entry.
  class RunDifferences
  {
  public:
    /// For @p count times, in so many @p bytes. Unknowns are divided by their
    /// @p scales, if those have a column.
    RunDifferences(const Grid &grid,
                   ConstView initial,
                   ConstView scales,
                   std::size_t count,
                   double bytes);

    enum class Run
    {
      coarse,
      fine
    };

    /// Takes the full state @p u of a @p run at the time of this @p index.
    /// Collective in space.
    void
    take(Run run, std::size_t index, const double *u);

    /// The differences in the measure of the promise, for this @p accuracy.
    /// Collective.
    std::vector<double>
    errors(double accuracy);

  private:
    const Grid &grid;
    const ConstView initial;
    Matrix weights, differences;

    /// That of the fine run.
    PeakNorms peaks;
  };
} // namespace ParaDiag::internal
