#pragma once

#include "policy/workspace.h"
#include "problem/dof_map.h"

namespace ParaDiag::internal
{
  /// Full vectors; the velocity has no column in a first-order run.
  struct State
  {
    Matrix u, v;
  };

  /// Takes all steps from @p state, window by window, and leaves the last
  /// there.
  Report
  run(const Settings &settings,
      const Problem &problem,
      const DofMap &dofs,
      Workspace &workspace,
      State &state,
      PhaseClock &clock);

  /// Enters the solves and times of a finished run, and frees the
  /// factorisations that it has not used.
  Report
  completed(Report report, Workspace &workspace, PhaseClock &clock);
} // namespace ParaDiag::internal
