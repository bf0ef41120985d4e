#pragma once

#include <paradiag/internal/engine.h>

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// Throws unless the scheme can be Parareal's coarse propagator.
  void
  check_coarse_scheme(const Settings &settings);

  /// Takes the full @p u from the initial to the final time.
  Report
  run_parareal(const SolveCall &call, const Engine::Propagator &fine, View u);
} // namespace ParaDiag::internal
