#pragma once

#include "run/forward/forward_run.h"

namespace ParaDiag::internal
{
  /**
   * run() for Scheme::adaptive(). It takes the whole run, takes it again in
   * steps of half the size, and refines where they differ. That difference is
   * the global error. @p scales are the sizes of set_scales(), if any.
   */
  Report
  run_adaptively(const SolveCall &call, ConstView scales, State &state);
} // namespace ParaDiag::internal
