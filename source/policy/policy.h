#pragma once

#include "policy/cost_model.h"
#include "policy/memory.h"

namespace ParaDiag::internal
{
  /// The window length has changed, or the method: offer a new window.
  struct Replanned
  {
  };

  /**
   * Decides which method solves the next window, how long that is, and what
   * comes of a failure. A named method gets shorter windows, or throws.
   * Automatic tries projection, and drops it as soon as the forcing or the
   * basis shows that it will lose: for Ev-Int if there are workers enough, and
   * for stepping if not. Verified windows are never redone.
   */
  class Policy
  {
  public:
    Policy(Workspace &workspace,
           const WindowOperator &lhs,
           const SolverSettings &settings,
           const RunShape &run);

    std::size_t
    window_length() const
    {
      return plan.window_length;
    }

    std::variant<Solution, Replanned>
    solve(const Window &window);

    /// Of the windows so far, without times and solves.
    const Report &
    report() const
    {
      return account;
    }

    /// The error of a run whose windows, like this one of that @p extent, leave
    /// a residual of which a random @p sketch is known. After a solve() by a
    /// method other than `sequential`.
    double
    error_of(const Window &window, const Extent &extent, Matrix sketch) const;

    double
    n_windows(const Window &window) const
    {
      return estimator->n_windows(window);
    }

  private:
    void
    use(Method method, bool is_last_resort = false);
    const Verifier &
    verifier_for(double sigma);

    /// Makes the verifier for the operator.
    void
    estimate();

    /// Has a named method, which the estimate has not passed, judged by plain
    /// steps.
    void
    appeal(Outcome &outcome, const Window &window);

    /// For a named method.
    void
    shorten_or_throw(const Outcome &failure, const Window &window);
    bool
    is_too_costly(std::size_t dimension) const;

    /// Runs @p work, and turns to stepping if it throws NoConvergence.
    void
    unless_failing(const std::function<void()> &work);
    void
    step_instead();
    void
    fall_back(const std::string &reason);
    void
    give_reason(const std::string &reason);
    void
    note(const std::string &remark);

    bool
    is_worthwhile(std::size_t dimension,
                  std::size_t rank,
                  double residual,
                  double goal);

    /// Times a factorisation that the run needs anyway, and a solve with it.
    const UnitCosts &
    costs();

    /// The seconds for @p n_steps by Ev-Int; infinite if it cannot win or has
    /// no room.
    double
    interpolation_forecast(std::size_t n_steps);

    Workspace &workspace;
    const WindowOperator &lhs;
    const SolverSettings &settings;
    const RunShape run;
    const MemoryBudget budget;
    Report account;
    Plan plan;

    std::optional<ShiftInvert> op;
    std::optional<ErrorEstimator> estimator;
    std::optional<Verifier> verifier;
    Supervisor supervisor;
    std::unique_ptr<WindowSolver> solver;

    std::optional<UnitCosts> unit_costs = given_costs;
    std::optional<BasisForecast> forecast;
    std::size_t forecast_steps = 0;
    Stopwatch basis_watch;
  };

  /// Runs @p work on the whole @p grid. False if it throws NoConvergence.
  bool
  succeeds(const Grid &grid, const std::function<void()> &work);

  /// Adds a window to the @p account.
  void
  record(const Solution &solution, Report &account);
} // namespace ParaDiag::internal
