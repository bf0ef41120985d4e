#pragma once

#include "linear/verification/error_scale.h"
#include "linear/verification/proposal.h"

namespace ParaDiag::internal
{
  /// In tolerances: what forming the steps of a factored window may lose.
  constexpr double delivery_loss = 4e-3;

  /// In tolerances: the error that is aimed for in a probed velocity or
  /// acceleration.
  constexpr double derivative_goal = 1e4;

  /// The @p tolerance times a @p factor, but not lowered to where rounding
  /// would prevent it.
  double
  tightened(double tolerance, double factor);

  /// About the largest error that a defect of one in each of @p n_steps causes,
  /// unless the problem is unstable.
  double
  accumulation(const WindowEquation &equation, std::size_t n_steps);

  /// The estimated error of a proposed solution for a window, and whether that
  /// is small enough to accept it.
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
    PeakNorms peaks{};

    /// Whether the error is the distance from plain steps, and no estimate.
    bool is_measured = false;

    /// The units of those steps, if X is too far from them.
    std::optional<Units> units{};

    /// Whether X is rejected because the errors of the whole run so far have
    /// grown too large.
    bool has_grown = false;

    /// Whether X is rejected because of its Window::load_error.
    bool needs_exact_load = false;

    /// If the errors of the run have passed the promise in this window, the
    /// time at which they did.
    std::optional<double> trusted_until{};

    /// The part of the #error that is due to the Window::load_error.
    double load_error = 0;

    /// Whether a solver may stop, even if it could do better.
    bool
    meets_goal() const
    {
      return excess <= 1;
    }
  };

  /// The interface by which the Judge has a nonlinear run's error followed from
  /// window to window, since no estimate can foresee its growth.
  class ErrorPropagator
  {
  public:
    virtual ~ErrorPropagator() = default;

    /// The largest global error that a nonlinear run is estimated to have in
    /// one window, and when it passed the limit.
    struct Result
    {
      /// The largest error in the window.
      double error = 0;

      /// Its absolute norms, with any growth that can be foreseen.
      Norms largest{};

      /// The last time at which it was below the limit, if it has passed that.
      std::optional<double> trusted_until;
    };

    /// Takes the error through the next window, whose residual adds to it. It
    /// is measured in this @p scale.
    virtual Result
    follow(const Window &window,
           const Candidate &candidate,
           const ErrorScale &scale,
           double limit) = 0;

    /// The run starts again. If @p is_stricter, its errors are followed more
    /// closely.
    virtual void
    clear(bool is_stricter) = 0;
  };

  /// Accepts or rejects a window's solution against the promise of 100
  /// tolerances, and is the only source of Report::error. Solvers that iterate
  /// ask assess() when to stop; the loop over windows asks decide().
  class Judge
  {
  public:
    /// The @p propagator, if any, follows the errors of a run of @p n_steps. If
    /// they grow too large and the run @p can_repeat, the judge rejects them,
    /// until it has become as strict as it can.
    explicit Judge(double tolerance,
                   ErrorPropagator *propagator = nullptr,
                   std::size_t n_steps = 0,
                   bool can_repeat = false);

    /// Collective on the grid of the estimator.
    Verdict
    assess(const Window &window, const WindowResidual &residual) const;

    /// Not collective.
    Verdict
    assess(const StepDefects &defects) const;

    /// By how much less than in the worst case the defects of steps are taken
    /// to add up. It rises while the carried error shows that they die away.
    double
    relaxation() const
    {
      return step_relaxation;
    }

    /// Whether the relative @p residual of a step is small enough for its
    /// updates to tell its error.
    bool
    is_small(const double residual) const
    {
      return residual <= tolerance;
    }

    /// Whether a correction of this @p size would keep the promise even if it
    /// were all wrong.
    bool
    is_harmless(Norms size, const PeakNorms &peaks) const;

    /// Whether an iteration on a step that has stopped gaining has reached
    /// rounding. All are Euclidean norms: of its last update, of the state, and
    /// of its residual and its terms in the units of the state.
    static bool
    is_rounding(double update, double state, double residual, double terms);

    /// The last word on a proposal. If it @p may_compare, it appeals to plain
    /// steps where the estimate is too high to pass.
    Verdict
    decide(const Window &window, const Proposal &proposal, bool may_compare);

    /// For a run that starts again after Verdict::has_grown: forgets it.
    void
    start_again();

    /// The same, but the judge also becomes stricter.
    void
    tighten();

    /// Takes note of the @p difference between the last delivered state, with
    /// these @p peaks, and the same in the run that was taken again.
    void
    learn_of_rerun(Norms difference, const PeakNorms &peaks);

    /// Whether even the smallest unknown has to be solved for to its last
    /// digits, as only plain steps can.
    bool
    wants_every_digit() const
    {
      return strictness == Strictness::every_digit;
    }

    /// Carries an accepted window into the figures of the run, and gives its
    /// solution the peak norms.
    void
    carry(const Verdict &verdict, Candidate &candidate);

    /// For a run that stops within the last window, where its states are
    /// smaller by this @p factor: whether that window still keeps the promise.
    bool
    keeps_promise_if_scaled(double factor) const;

    /// Raises the error of the run accordingly.
    void
    scale_last_error(double factor);

    /// The @p report with those figures, and with notes on how they were found.
    Report
    complete_report(Report report) const;

    /// Adds the errors of an @p other run to the @p report. One that @p
    /// builds_on that run, as an adjoint does, has its error as well; one that
    /// repeats some of its steps does not.
    static void
    include(const Report &other, bool builds_on, Report &report);

    /// The Verdict::excess that rounding alone would give a window, roughly.
    double
    rounding_excess(const ErrorEstimator &estimator,
                    const Window &window) const;

    /// The Verdict::excess of a window that starts from a wrong state as large
    /// as its own.
    double
    restart_excess(const ErrorEstimator &estimator, const Window &window) const;

    /// The tolerance that windows are held to, and the user's, which sets the
    /// promise.
    double tolerance;
    const double asked_tolerance;

  private:
    enum class Strictness
    {
      as_asked,
      tighter,
      every_digit
    };

    /// Adds what the propagator makes of a @p candidate that is acceptable by
    /// itself.
    void
    add_carried_error(const Window &window,
                      const Candidate &candidate,
                      Verdict &verdict);

    /// Sets the relaxation() from the last @p n_steps, with these @p defects
    /// and this largest @p carried error. Both count relative to the @p size.
    void
    adapt_relaxation(std::size_t n_steps,
                     const StepDefects &defects,
                     Norms carried,
                     Norms size,
                     double limit);

    /// Accepts a @p verdict that misses its goal if a plain loop would round as
    /// much.
    void
    allow_for_rounding(const Window &window,
                       const WindowResidual &residual,
                       Norms error,
                       Verdict &verdict) const;

    Verdict
    compare(const Window &window,
            const ErrorEstimator &estimator,
            const Solution &solution) const;

    ErrorPropagator *const propagator;
    const std::size_t n_run_steps;
    const bool can_repeat;
    Strictness strictness = Strictness::as_asked;
    double step_relaxation = 1;

    /// The largest defect of the last window's steps, if those were relaxed.
    Norms last_defect;

    /// The steps through which the error has been carried.
    std::size_t n_carried_steps = 0;

    /// The worst of the accepted windows.
    Verdict worst{0, 0};
    double rerun_difference = 0;

    /// The error of the last window. For steps in turn it is only that of their
    /// loads, since their own errors refer to the states up to each.
    double last_error = 0;
    bool has_factors = false, has_measured_growth = false, is_rerun = false;
  };
} // namespace ParaDiag::internal
