#pragma once

#include "krylov/galerkin_space.h"
#include "window/newton_steps.h"

namespace ParaDiag::internal
{
  /// The Y for which X = W Y solves the Galerkin equations of a @p window,
  /// whose projected @p load is given. The @p goal is for steps that have to
  /// iterate.
  Matrix
  solve_galerkin_window(const GalerkinSpace &space,
                        const WindowEquation &equation,
                        const Window &window,
                        const LowRank &load,
                        NewtonSteps::Goal goal);
} // namespace ParaDiag::internal
