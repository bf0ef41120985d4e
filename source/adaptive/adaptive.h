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

    /// Comes before output that has been held back, and returns what is to
    /// follow each step of it.
    std::function<std::function<void(std::size_t)>()> watch_output;
  };

  /**
   * Finds steps that meet the accuracy: it takes the whole run, takes it again
   * in steps of half the size, and refines where they differ. That difference
   * is the global error. The last call of AdaptiveRun::take_steps is the run
   * whose steps are delivered.
   */
  Report
  run_adaptively(const AdaptiveRun &run);
} // namespace ParaDiag::internal
