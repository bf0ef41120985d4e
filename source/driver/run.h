#ifndef PARADIAG_DRIVER_RUN_H
#define PARADIAG_DRIVER_RUN_H

#include "problem/dof_map.h"

namespace ParaDiag::internal
{
  /// Full vectors; the velocity has no column in a first-order run.
  struct State
  {
    Matrix u, v;
  };

  /// Takes all steps from @p state, window by window, and returns the last.
  State
  run(const Settings &settings,
      const Problem &problem,
      DofMap &dofs,
      const State &state,
      Report &report,
      PhaseClock &clock);

  /// Enters the counts and times of a finished solve, and frees the
  /// factorisations that it has not used.
  void
  close_report(Workspace &workspace, PhaseClock &clock, Report &report);
} // namespace ParaDiag::internal

#endif
