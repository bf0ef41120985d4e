#include "run/context/discretization.h"

namespace ParaDiag::internal
{
  std::vector<SolverCache *>
  Discretization::caches()
  {
    std::vector<SolverCache *> all{&workspace.solvers};
    if (damped)
      all.push_back(&damped->workspace.solvers);
    for (auto &pair : viscous)
      all.push_back(&pair.second.solvers);
    return all;
  }

  void
  Discretization::begin_run()
  {
    for (SolverCache *const solvers : caches())
      solvers->begin_run();
    workspace.begin_run();
  }

  void
  Discretization::end_run(const std::size_t n_steps)
  {
    for (SolverCache *const solvers : caches())
      solvers->drop_unused();
    workspace.end_run(n_steps);
  }

  DampedWorkspace *
  Discretization::damped_workspace(const SchemeRules &rules,
                                   const double duration)
  {
    if (!dofs.has_damping() || dofs.is_all_constrained())
      return nullptr;
    if (damped && damped->pencil.suits(rules))
      return &*damped;

    // Those for a singular M depend on the step size too.
    viscous.erase(viscous.upper_bound(0), viscous.end());
    return &damped.emplace(dofs.family, workspace.grid,
                           workspace.solvers.counts, rules, duration);
  }
} // namespace ParaDiag::internal
