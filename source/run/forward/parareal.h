#pragma once

#include "run/forward/forward_run.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  /// Throws unless the scheme can be Parareal's coarse propagator.
  void
  check_coarse_scheme(const Settings &settings);

  /// Takes the full @p u from the initial to the final time.
  Report
  run_parareal(const Settings &settings,
               const Problem &problem,
               const Engine::Propagator &fine,
               Discretization &discretization,
               View u,
               PhaseClock &clock);
} // namespace ParaDiag::internal
