#pragma once

#include "run/control/cost_model.h"
#include "run/control/memory_budget.h"

namespace ParaDiag::internal
{
  /// The one place where costs are measured and forecast. It tells which
  /// solvers are worth starting, and supervises those that may turn out not to
  /// be.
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

    /// Whether a longer window costs less for each step. The basis of a wave
    /// grows with it.
    bool
    favours_long_windows() const
    {
      return !run.has_waves;
    }

    /// The steps of one size that cost as much as the unequal ones of the run.
    std::size_t
    n_equal_steps() const;

    /// Whether Ev-Int solves a window of @p n_steps, or none if that is 0,
    /// sooner than plain steps.
    bool
    does_interpolation_win(std::size_t n_steps);

    /// Stops a basis for @p n_steps, in windows of @p length, that will take
    /// longer than plain steps, or than Ev-Int if that @p may_interpolate.
    EffortLimit
    against_stepping(std::size_t n_steps,
                     std::size_t length,
                     bool may_interpolate);

    /// Stops a basis whose projected problems pass the Workspace::work_limit()
    /// of @p n_steps.
    EffortLimit
    within_work_limit(std::size_t n_steps) const;

    /// Stops a basis that has more vectors than @p n_steps plain steps with
    /// ExtraTerms take solves.
    EffortLimit
    against_counted_steps(std::size_t n_steps) const;

    /// Stops an iteration on @p n_steps, in windows of up to @p length, that
    /// has taken much longer than the timed steps.
    EffortLimit
    against_timed_steps(std::size_t n_steps, std::size_t length);

    /// Starts the watch for a window.
    void
    start();

    /// The window has been @p n_steps plain steps.
    void
    time_steps(std::size_t n_steps);

    /// The time of the window so far over that of @p n_steps timed steps.
    double
    time_over_steps(std::size_t n_steps) const;

  private:
    /// Times a factorisation that the run needs anyway, and a solve with it.
    const UnitCosts &
    costs(const ShiftInvert *op);

    /// The seconds for @p n_steps by Ev-Int; infinite on too few workers.
    double
    interpolation_forecast(std::size_t n_steps);

    /// Limits the rank of the load in windows of this @p length.
    EffortLimit
    with_rank_limit(std::size_t length) const;

    double
    seconds() const;

    std::optional<UnitCosts> unit_costs = given_costs;
    std::optional<BasisForecast> forecast;
    Stopwatch basis_watch;

    /// The seconds() at the start of the window, and those of the fastest plain
    /// step.
    double started = 0, step_seconds = infinity;
  };
} // namespace ParaDiag::internal
