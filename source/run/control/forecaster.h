#pragma once

#include "run/control/basis_forecast.h"
#include "run/control/iteration_budget.h"
#include "run/control/memory_budget.h"

namespace ParaDiag::internal
{
  /// Tells from the CostModel which solvers are worth starting, and supervises
  /// those that may turn out not to be.
  class Forecaster : private SolverContext
  {
  public:
    explicit Forecaster(const SolverContext &context)
      : SolverContext(context)
    {
    }

    /// Whether windows of @p n_steps take more solves than a basis would.
    bool
    can_pay_for_basis(std::size_t n_steps) const;

    /// Whether no window beats plain steps with matrices of this size.
    static bool
    are_steps_trivial(std::size_t n_unknowns);

    /// The steps of one size that cost as much as the unequal ones of the run.
    std::size_t
    n_equal_steps() const;

    /// Whether Ev-Int solves a window of @p n_steps, or none if that is 0,
    /// sooner than plain steps.
    bool
    does_interpolation_win(std::size_t n_steps) const;

    /// Stops a basis for @p n_steps, in windows of @p length, that will take
    /// longer than plain steps, or than Ev-Int if that @p may_interpolate.
    EffortLimit
    against_stepping(std::size_t n_steps,
                     std::size_t length,
                     bool may_interpolate);

    /// Stops a basis whose projected problems cost more than the
    /// CostModel::circulant_rounds() of @p n_steps.
    EffortLimit
    within_work_limit(std::size_t n_steps) const;

    /// Stops a basis that has more vectors than @p n_steps plain steps with
    /// ExtraTerms take solves.
    EffortLimit
    against_counted_steps(std::size_t n_steps) const;

    /// Stops an iteration on @p n_steps, in windows of up to @p length, that
    /// the @p budget does not allow.
    EffortLimit
    within(IterationBudget &budget,
           std::size_t n_steps,
           std::size_t length) const;

  private:
    /// What @p n_steps plain steps cost.
    double
    stepping_forecast(std::size_t n_steps) const;

    /// What they cost by Ev-Int; infinite on too few workers.
    double
    interpolation_forecast(std::size_t n_steps) const;

    /// Limits the load in windows of this @p length to a rank whose basis costs
    /// less than plain steps.
    EffortLimit
    with_rank_limit(std::size_t length) const;

    const CostModel &costs = workspace.costs;

    /// The forecast for the present basis, and the work before that.
    std::optional<BasisForecast> forecast;
    double work_before = 0;
  };
} // namespace ParaDiag::internal
