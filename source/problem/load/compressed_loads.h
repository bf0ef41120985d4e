#pragma once

#include "time/schemes/time_grid.h"
#include "time/window/window.h"

#include <map>

namespace ParaDiag::internal
{
  /// The times at which a window needs its loads. A column that the scheme does
  /// not use has none.
  using LoadTimes = std::vector<std::optional<StageTime>>;

  /// The user's loads at many times, in the low-rank factors that were made for
  /// a projection, or as they were read for one. If that is given up, the
  /// solver that takes over gets its loads from here, and the user need not
  /// assemble them again.
  class CompressedLoads
  {
  public:
    /// The load at each of the @p times is the @p offset plus that column of
    /// the @p changes.
    CompressedLoads(const LoadTimes &times,
                    const LowRank &changes,
                    ConstView offset);

    /// The load at each of the @p times is exactly that column of @p loads.
    CompressedLoads(const LoadTimes &times, Matrix loads);

    bool
    holds(const std::optional<StageTime> &time) const;

    /// Writes the load at a @p time that is held to @p f.
    void
    read(StageTime time, View f) const;

    /// The weights of the patterns() at the @p times, if all of those are held.
    std::optional<Matrix>
    amplitudes(const LoadTimes &times) const;

    ConstView
    patterns() const
    {
      return factors.left;
    }

    /// What the compression may change in any state of the run.
    Norms error;

  private:
    CompressedLoads(const LoadTimes &times, LowRank factors);

    LowRank factors;

    /// The column for each step and node.
    std::map<std::pair<std::size_t, double>, std::size_t> columns;
  };
} // namespace ParaDiag::internal
