#pragma once

#include "krylov/workspace.h"
#include "problem/extra_terms.h"

namespace ParaDiag::internal
{
  /// A problem for Scheme::adaptive().
  struct AdaptiveRun
  {
    const Settings &settings;
    const Problem &problem;
    const ExtraTerms &extra;
    Workspace &workspace;

    /// The full initial state, and the sizes of set_scales() if there are any.
    const Matrix &initial;
    ConstView scales;
    PhaseClock &clock;

    /// Takes given steps from the initial state.
    std::function<Report(const Settings &, const Problem &)> take_steps;
  };

  /**
   * Finds steps that meet the accuracy: it takes the whole run, takes it again
   * in steps of half the size, and refines where they differ. That difference
   * is the global error. The last call of AdaptiveRun::take_steps is the one
   * that delivers.
   */
  Report
  run_adaptively(const AdaptiveRun &run);
} // namespace ParaDiag::internal
