#pragma once

#include "run/forward/segment.h"

namespace ParaDiag::internal
{
  /// The earlier states that a @p run from the full state @p u looks back to:
  /// those of resume(), or the long memory of the last solve. If only the time
  /// continues that solve, a note says why its memory is lost.
  LongMemory
  continued_memory(const RunContext &run,
                   const SegmentPlanner &planner,
                   ConstView u,
                   std::vector<std::string> &notes);

  /// The step, the times and the earlier states from which a later solve can go
  /// on after this @p history.
  Restart
  restart_after(const RunContext &run, const History &history);
} // namespace ParaDiag::internal
