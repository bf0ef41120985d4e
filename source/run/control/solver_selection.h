#pragma once

#include "nonlinear/jacobian/linearization.h"
#include "run/control/forecaster.h"
#include "run/control/solver_choice.h"

namespace ParaDiag::internal
{
  /// Lists the solvers that may take some steps, in the order in which to try
  /// them, from the settings, the memory and the forecast costs. It must
  /// outlive those solvers.
  class SolverSelection : private SolverContext
  {
  public:
    /// @p nonlinear is null unless the run has ExtraTerms.
    explicit SolverSelection(const SolverContext &context,
                             NonlinearRun *nonlinear = nullptr);

    /// The list for this run, whose start steps have the left-hand side @p
    /// start.
    SolverList
    list(const WindowOperator *start = nullptr);

  private:
    /// Plain steps, which take unequal ones size by size.
    void
    add_steps_alone(SolverList &list);

    void
    add_linear(SolverList &list);
    void
    add_nonlinear(SolverList &list);

    /// For unequal steps: one projection of them all, or the diagonalisation of
    /// the first few.
    void
    add_unequal(SolverList &list);

    /// Whether `automatic` may try a basis within this @p plan. If not, @p
    /// list is told why.
    bool
    admits_basis(const MemoryPlan &plan, SolverList &list) const;

    /// Lets the @p plan of a projection keep its space, if its window is the
    /// whole run.
    void
    allow_reuse(MemoryPlan &plan) const;

    /// A linear @p method, with the memory that it demands.
    SolverChoice
    linear(Method method, bool is_last_resort = false);

    /// Plain steps of any kind of run, in windows of this @p length.
    SolverChoice
    steps(const WindowOperator &of_steps, std::size_t length);

    SolverChoice
    varying_projection(std::size_t length);
    SolverChoice
    window_newton(std::size_t longest);

    /// The SolverSetup of @p method for a run of this @p shape, on the pencil
    /// of a Linearization.
    SolverSetup
    setup_on(Linearization &pencil, Method method, RunShape shape) const;

    /// The run, as the linear solves of Newton's iteration see it in windows of
    /// @p n_steps.
    RunShape
    newton_shape(std::size_t n_steps) const;

    NonlinearRun *const nonlinear;
    const MemoryBudget budget{*this};
    Forecaster forecaster{*this};
    std::optional<IterationBudget> iteration_budget;
    const bool is_automatic = settings.method == Method::automatic;

    /// The method of `automatic` is projection, as far as it uses windows.
    const Method window_method =
      is_automatic ? Method::projection : settings.method;

    /// Whether the run can start from the space of an earlier one, and leave
    /// one.
    const bool may_keep_space =
      lhs.grid.all(run.is_whole_run && window_method == Method::projection &&
                   lhs.pencil.properties().definite_mass &&
                   (nonlinear == nullptr || !nonlinear->extra.is_nonlinear()));

    /// Whether Newton's iteration on windows takes the terms as ProjectedLaws.
    const bool projects_laws;

    /// MemoryPlan::credit
    std::size_t credit = 0;

    /// The settings for the linear solves of a nonlinear run.
    SolverSettings halved = settings;
  };
} // namespace ParaDiag::internal
