#pragma once

#include "problem/second_order/damping.h"
#include "problem/second_order/velocity.h"

namespace ParaDiag::internal
{
  /// The condensed matrices of a stepper with their factorisations and bases,
  /// which serve from solve to solve as long as the unknowns stay the same.
  struct Discretization
  {
    template <typename... Arguments>
    Discretization(const Grid &grid,
                   std::shared_ptr<WorkCounts> counts,
                   Arguments &&...arguments)
      : dofs(std::forward<Arguments>(arguments)..., grid)
      , workspace(dofs.pencil(), grid, std::move(counts))
    {
      if (dofs.family)
        workspace.fields.emplace(dofs.family->members());
    }

    /// These two frame each run. What a run of @p n_steps that has succeeded
    /// has not used is freed. Collective.
    void
    begin_run();
    void
    end_run(std::size_t n_steps);

    /// The workspace with the damping matrix for these @p rules, in a run of
    /// this @p duration. Null if there is no such matrix.
    DampedWorkspace *
    damped_workspace(const SchemeRules &rules, double duration);

    const CondensedSystem dofs;
    Workspace workspace;
    std::optional<DampedWorkspace> damped;
    ViscousPencils viscous;
    FunctionLoads function_loads;

    /// The longest run for which a constant A has not looked negated.
    double checked_duration = 0;

    /// The same for the transposed matrices, once a gradient has needed them.
    std::unique_ptr<Discretization> adjoint;

  private:
    /// The SolverCache of every pencil.
    std::vector<SolverCache *>
    caches();
  };
} // namespace ParaDiag::internal
