#pragma once

#include "verification/proposal.h"

namespace ParaDiag::internal
{
  /// In tolerances: what forming the steps of a factored window may lose.
  constexpr double delivery_loss = 4e-3;

  /// About the largest error that a defect of one in each of @p n_steps causes,
  /// unless the problem is unstable.
  double
  accumulation(const WindowEquation &equation, std::size_t n_steps);

  struct Verdict
  {
    /// The relative residual, and the error of a run whose windows are all like
    /// this one.
    double residual = infinity, error = infinity;

    /// The factor by which the residual or the error misses its goal.
    double excess = infinity;

    /// Whether the promise is kept, even if the goal is missed.
    bool is_acceptable = false;

    bool limited_by_rounding = false;

    /// The largest state and change up to the end of this window.
    Extent extent{};

    /// Whether the error is the distance from plain steps, and no estimate.
    bool is_measured = false;

    /// The units of those steps, if X is too far from them.
    std::optional<Units> units{};

    /// Whether a solver may stop, even if it could do better.
    bool
    meets_goal() const
    {
      return excess <= 1;
    }
  };

  /**
   * Owns the promise: the only code that says whether an X is good enough, and
   * the only source of Report::error. Solvers that iterate ask weigh() when to
   * stop; the loop over windows asks decide().
   */
  class Judge
  {
  public:
    explicit Judge(const double tolerance)
      : tolerance(tolerance)
    {
    }

    /// Collective on the grid of the estimator.
    Verdict
    weigh(const Window &window, const WindowResidual &residual) const;

    /// Not collective.
    Verdict
    weigh(const StepDefects &defects) const;

    /// Whether an iteration on a step that has stopped gaining has reached
    /// rounding. All are Euclidean norms: of its last update, of the state, and
    /// of its residual and its terms in the units of the state.
    static bool
    is_rounding(double update, double state, double residual, double terms);

    /// The last word on a proposal. If it @p may_compare, it appeals to plain
    /// steps where the estimate is too high to pass.
    Verdict
    decide(const Window &window,
           const Proposal &proposal,
           bool may_compare) const;

    /// Carries an accepted window into the figures of the run, and gives its
    /// solution the extent.
    void
    carry(const Verdict &verdict, Candidate &candidate);

    /// The @p report with those figures, and with notes on how they were found.
    Report
    signed_off(Report report) const;

    /// The Verdict::excess that rounding alone would give a window, roughly.
    double
    rounding_excess(const ErrorEstimator &estimator,
                    const Window &window) const;

    /// The Verdict::excess of a window that starts from a wrong state as large
    /// as its own.
    double
    restart_excess(const ErrorEstimator &estimator, const Window &window) const;

    const double tolerance;

  private:
    /// Accepts a @p verdict that misses its goal if a plain loop would round as
    /// much.
    void
    allow_for_rounding(const Window &window,
                       const WindowResidual &residual,
                       Magnitude error,
                       Verdict &verdict) const;

    Verdict
    compare(const Window &window,
            const ErrorEstimator &estimator,
            const Solution &solution) const;

    /// The worst of the accepted windows.
    Verdict worst{0, 0};
    bool has_factors = false, has_measured_growth = false;
  };
} // namespace ParaDiag::internal
