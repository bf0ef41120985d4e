#pragma once

#include "run/adaptive/adaptive_output.h"
#include "run/adaptive/resolved_inputs.h"

namespace ParaDiag::internal
{
  /// Solves by steps, and delivers each of the user's times as soon as its
  /// global error is within the accuracy. If one stays beyond it, the run is
  /// taken again at a tolerance that is scaled by the excess. The @p report
  /// gets the method and its steps. Collective.
  void
  solve_by_bdf(const AdaptiveRun &run,
               const ResolvedInputs &inputs,
               AdaptiveOutput &output,
               Report &report);
} // namespace ParaDiag::internal
