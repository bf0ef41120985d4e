#pragma once

#include "policy/workspace.h"
#include "problem/history.h"

namespace ParaDiag::internal
{
  /// Full vectors; the velocity has no column in a first-order run.
  struct State
  {
    Matrix u, v;
  };

  /// Where a run with a long memory has ended.
  struct Ending
  {
    /// Empty once the matrices or the boundary indices have changed.
    LongMemory memory;
    Matrix u;
    double time = 0;
    double step_size = 0;
  };

  /// Takes all steps from @p state, window by window, and leaves the last
  /// there. Continues @p ending if it can, and replaces it.
  Report
  run(const Settings &settings,
      const Problem &problem,
      const DofMap &dofs,
      Workspace &workspace,
      State &state,
      std::optional<Ending> &ending,
      PhaseClock &clock);

  /// Enters the solves and times of a finished run, and frees the
  /// factorisations that it has not used.
  Report
  completed(Report report, Workspace &workspace, PhaseClock &clock);
} // namespace ParaDiag::internal
