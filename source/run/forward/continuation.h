#pragma once

#include "problem/states/history.h"

namespace ParaDiag::internal
{
  /// Where a run with a long memory has ended.
  struct Ending
  {
    /// Empty once the matrices or the boundary indices have changed.
    LongMemory memory;
    Matrix u;
    double time = 0;
    double step_size = 0;
  };

  /// The memory that a run from the full state @p u takes over from the @p last
  /// one, if the budget @p has_room for it. If only the time continues that
  /// run, a note says why it is lost.
  LongMemory
  continued(const Ending &last,
            const Settings &settings,
            double step_size,
            ConstView u,
            const Grid &grid,
            const std::function<bool()> &has_room,
            std::vector<std::string> &notes);
} // namespace ParaDiag::internal
