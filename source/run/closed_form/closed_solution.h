#pragma once

#include "run/adaptive/adaptive_output.h"
#include "run/adaptive/resolved_inputs.h"

namespace ParaDiag::internal
{
  /**
   * Solves a linear equation with constant matrices without any step. In a
   * rational Krylov space its solution for polynomial amplitudes is a sum of
   * exponentials, so nothing is damped or aliased, and the space grows until
   * the error at all of the user's times is within the accuracy.
   *
   * Returns false, and has then delivered nothing, if the space would be too
   * large, or rounding or growth too strong. Otherwise the @p report gets the
   * method and its sizes. Collective.
   */
  bool
  solve_in_closed_form(const AdaptiveRun &run,
                       const ResolvedInputs &inputs,
                       AdaptiveOutput &output,
                       Report &report);
} // namespace ParaDiag::internal
