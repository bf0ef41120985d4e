#pragma once

#include "driver/continuation.h"
#include "problem/damping.h"
#include "problem/velocity.h"

namespace ParaDiag::internal
{
  /// Full vectors; the velocity has no column in a first-order run.
  struct State
  {
    Matrix u, v;
  };

  /// What serves a stepper from solve to solve, as long as its unknowns stay.
  struct Discretization
  {
    template <typename... Arguments>
    explicit Discretization(const Grid &grid, Arguments &&...arguments)
      : dofs(std::forward<Arguments>(arguments)..., grid)
      , workspace(dofs.pencil(), grid)
    {
      if (dofs.family)
        workspace.fields.emplace(dofs.family->members());
    }

    const DofMap dofs;
    Workspace workspace;
    std::optional<DampedWorkspace> damped;
    ViscousPencils viscous;
    FunctionLoads function_loads;

    /// The longest run for which a constant A has not looked negated.
    double checked_duration = 0;
  };

  /// What a stepper remembers of its solves, whatever its unknowns are.
  struct Past
  {
    std::optional<Ending> ending;

    /// The steps of short solves since the FeedbackWatch last read the costly
    /// inputs.
    std::size_t n_unwatched_steps = std::numeric_limits<int>::max();
  };

  /// Takes all steps from @p state, window by window, and leaves the last
  /// there. Continues the @p past if it can, and adds to it.
  Report
  run(const Settings &settings,
      const Problem &problem,
      Discretization &discretization,
      State &state,
      Past &past,
      PhaseClock &clock);

  /// Adds the counts of a finished run to @p report, and frees the
  /// factorisations that it has not used.
  void
  close_account(const Grid &grid, SolverCache &solvers, Report &report);
} // namespace ParaDiag::internal
