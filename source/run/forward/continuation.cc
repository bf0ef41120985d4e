#include "run/forward/continuation.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  LongMemory
  continued_memory(const RunContext &run,
                   const SegmentPlanner &planner,
                   const ConstView u,
                   std::vector<std::string> &notes)
  {
    if (!run.past.final_memory)
      return {};
    const FinalMemory &last = *run.past.final_memory;
    const double step_size = planner.typical.step_size;
    RunShape shape = planner.whole;
    shape.n_earlier_steps = last.memory.n_steps;
    const WindowOperator lhs = run.lhs_of(planner.typical.main.equation);

    // Times that are summed up, and constraints that are distributed again,
    // differ by rounding.
    constexpr double same = 1e-9;
    constexpr double same_state = 1e-13;
    if (std::abs(run.settings.initial_time - last.time) >
        same * step_size + 8 * epsilon * std::abs(last.time))
      return {};

    const char *obstacle = nullptr;
    if (!last.memory.origin)
      obstacle = "the matrices or the boundary indices are new";
    else if (std::abs(step_size - last.step_size) > same * step_size)
      obstacle = "the step size differs";
    else if (run.grid.max(max_norm(difference(last.u, u))) >
             same_state * run.grid.max(max_norm(last.u)))
      obstacle = "u has been changed";
    else if (!MemoryBudget({run.kept.workspace, lhs, run.settings, shape})
                .grant(run.settings.method)
                .fits)
      obstacle = "memory_limit has no room for it";
    else
      return last.memory;
    notes.push_back(text("The memory of the last solve was not kept, since ",
                         obstacle,
                         ". The Caputo derivative starts afresh at t = ",
                         run.settings.initial_time, '.'));
    return {};
  }
} // namespace ParaDiag::internal
