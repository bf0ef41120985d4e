#pragma once

#include "run/control/controller.h"

namespace ParaDiag::internal
{
  /// The loop over windows, for every kind of run. Returns the Report so far,
  /// without times and solves.
  Report
  take_windows(WindowSequence &windows, Controller &controller, Judge &judge);
} // namespace ParaDiag::internal
