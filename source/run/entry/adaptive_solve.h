#pragma once

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// run() for Scheme::adaptive(): in closed form where that can be had, and
  /// otherwise by steps. @p scales are the sizes of set_scales(), if any.
  Report
  run_adaptively(const SolveCall &call, ConstView scales, State &state);
} // namespace ParaDiag::internal
