#pragma once

// The solvers for windows with ExtraTerms.

#include "linear/solver/linear_method.h"
#include "nonlinear/jacobian/linearization.h"

namespace ParaDiag::internal
{
  /// The SolverSetup of a linear solver for windows of @p n_steps on this
  /// pencil. Its windows are shorter if memory has no room.
  using SetupFactory =
    std::function<SolverSetup(Linearization &, std::size_t n_steps)>;

  /// Plain Newton steps for the windows of @p lhs.
  std::unique_ptr<WindowSolver>
  make_newton_steps(NonlinearRun &run, const WindowOperator &lhs);

  /// Newton's iteration on whole windows, with this linear @p method. It
  /// evaluates the terms at no more than @p most_samples columns until it seems
  /// to have converged. If no number is given, it solves them as ProjectedLaws.
  std::unique_ptr<WindowSolver>
  make_window_newton(NonlinearRun &run,
                     const LinearMethod &method,
                     SetupFactory planner,
                     std::optional<std::size_t> most_samples);

  /// Projection of the varying matrices themselves, without an outer iteration.
  /// It needs a definite M, and takes no nonlinear term.
  std::unique_ptr<WindowSolver>
  make_varying_projection(NonlinearRun &run, SetupFactory planner);
} // namespace ParaDiag::internal
