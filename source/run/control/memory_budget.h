#pragma once

#include "base/parallel/memory_limit.h"
#include "linear/solver/linear_method.h"

namespace ParaDiag::internal
{
  /// Works out how long a method's windows, how large its basis and how many
  /// its factorisations may be within memory_limit. The same on all ranks.
  class MemoryBudget : private SolverContext
  {
  public:
    explicit MemoryBudget(const SolverContext &context);

    MemoryPlan
    grant(Method method) const;

    /// The longest window that can be compared with plain steps.
    std::size_t
    longest_comparison() const;

    /// grant(), or InvalidInput with the figure needed.
    MemoryPlan
    demand(Method method) const;

  private:
    MemoryPlan
    divide(const MemoryNeeds &needs, double set_aside) const;

    const WindowEquation &equation = lhs.equation;
    const Grid &grid = workspace.grid;

    /// The steps of the main rule, and those of a window if the user has set
    /// that.
    const std::size_t n_steps =
      std::max<std::size_t>(run.n_steps - run.n_start_steps, 1);
    const std::size_t steps_per_window =
      std::min(run.steps_per_window, n_steps);

    const double n_boundary_values =
      grid.max(static_cast<double>(run.n_boundary_values));
    const double limit = static_cast<double>(memory_limit(settings, grid));
    const double cluster_width, n_threads;
  };
} // namespace ParaDiag::internal
