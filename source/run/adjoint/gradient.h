#pragma once

#include "run/forward/forward_run.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  /// run(), and then its adjoint. Fills all of the @p gradient but its Report,
  /// which it returns.
  Report
  run_with_adjoint(const Settings &settings,
                   const Problem &problem,
                   const RawObjective &objective,
                   Discretization &discretization,
                   State &state,
                   Past &past,
                   PhaseClock &clock,
                   RawGradient &gradient);
} // namespace ParaDiag::internal
