#pragma once

// The solvers for windows with ExtraTerms.

#include "linear/solver/linear_method.h"
#include "nonlinear/solvers/remainder.h"
#include "nonlinear/solvers/window_sketch.h"

namespace ParaDiag::internal
{
  /// The SolverSetup of a linear solver for windows of @p n_steps on this
  /// pencil. Its windows are shorter if memory has no room.
  using SetupFactory =
    std::function<SolverSetup(Linearization &, std::size_t n_steps)>;

  /// Plain Newton steps for the windows of @p lhs.
  std::unique_ptr<WindowSolver>
  make_newton_steps(NonlinearRun &run, const WindowOperator &lhs);

  /// Makes the Remainder of one window.
  using RemainderFactory =
    std::function<std::unique_ptr<Remainder>(const Window &,
                                             const AugmentedLoad &,
                                             const WindowSketch &)>;

  /// Newton's iteration on whole windows, with this linear @p method.
  std::unique_ptr<WindowSolver>
  make_window_newton(NonlinearRun &run,
                     const LinearMethod &method,
                     SetupFactory planner,
                     RemainderFactory make_remainder);

  /// Projection of the varying matrices themselves, without an outer iteration.
  /// It needs a definite M, and takes no nonlinear term.
  std::unique_ptr<WindowSolver>
  make_varying_projection(NonlinearRun &run, SetupFactory planner);
} // namespace ParaDiag::internal
