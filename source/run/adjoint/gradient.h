#pragma once

#include "run/forward/forward_run.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  /// run(), and then its adjoint. Fills all of the @p gradient but its Report,
  /// which it returns.
  Report
  run_with_adjoint(const SolveCall &call,
                   const RawObjective &objective,
                   State &state,
                   RawGradient &gradient);
} // namespace ParaDiag::internal
