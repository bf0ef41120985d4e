#pragma once

#include "run/forward/segment.h"

namespace ParaDiag::internal
{
  /// The long memory that a @p run from the full state @p u takes over from the
  /// last solve. If only the time continues that solve, a note says why the
  /// memory is lost.
  LongMemory
  continued_memory(const RunContext &run,
                   const SegmentPlanner &planner,
                   ConstView u,
                   std::vector<std::string> &notes);
} // namespace ParaDiag::internal
