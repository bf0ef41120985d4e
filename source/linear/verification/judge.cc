#include "linear/verification/judge.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "linear/verification/comparison.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: the error that is promised, the estimate that is aimed
    /// for, and the sum of defects, which knows nothing of their growth.
    constexpr double promised_error = 100;
    constexpr double error_goal = 20;
    constexpr double defect_goal = 10;

    /// How far above the rounding of a plain loop a method may stall, if that
    /// rounding is estimated, and if it is measured.
    constexpr double rounding_margin = 30;
    constexpr double measured_margin = 10;

    /// No rounding excuses more than this.
    constexpr double error_ceiling = 1e-3;

    /// At this share of its goal the error makes the residual irrelevant. Rows
    /// in large units, or a load that cancels, can keep that from falling.
    constexpr double negligible_error_share = 1e-3;

    /// A carried error follows the true one only to first order, and partly in
    /// long coarse steps.
    constexpr double carried_margin = 15;

    /// So many of the latest defects of plain steps are known too well to need
    /// that margin.
    constexpr double n_fresh_defects = 2;

    /// In tolerances: the most that one step may leave, however soon it dies
    /// away. The maximum norm often sees a few entries, which spread and fall
    /// at once.
    constexpr Norms largest_defect{0.5, 5};

    /// The share of its limit that the carried error is steered to by the end
    /// of the run, and the steps in which the relaxation may double.
    constexpr double carried_target = 0.4;
    constexpr double doubling_steps = 20;

    /// What the tolerance is multiplied by when errors grow.
    constexpr double tightening = 1e-3;

    /// What the limit of the carried error is multiplied by with it. One
    /// perturbation may miss a growth by chance, and a needless third run costs
    /// only time.
    constexpr double limit_factor_on_rerun = 0.03;

    /// Turns an error in this window into one of the whole run.
    double
    run_factor(const Window &window, const WindowResidual &residual)
    {
      return residual.is_linearized ? residual.estimator->n_windows(window) :
                                      residual.estimator->run_factor(window);
    }
  } // namespace

  double
  tightened(const double tolerance, const double factor)
  {
    constexpr double lowest = 1e-12;
    return std::min(tolerance, std::max(factor * tolerance, lowest));
  }

  double
  accumulation(const WindowEquation &equation, const std::size_t n_steps)
  {
    const auto n = static_cast<double>(n_steps);
    return equation.is_second_order ? n * (n + 1) / 2 : n;
  }

  Judge::Judge(const double tolerance,
               ErrorPropagator *const propagator,
               const std::size_t n_steps,
               const bool can_repeat)
    : tolerance(tolerance)
    , asked_tolerance(tolerance)
    , propagator(propagator)
    , n_run_steps(n_steps)
    , can_repeat(can_repeat)
  {
  }

  Verdict
  Judge::assess(const Window &window, const WindowResidual &residual) const
  {
    const ErrorEstimator &estimator = *residual.estimator;
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    const Grid &grid = estimator.lhs.grid;
    const double goal = error_goal * tolerance;
    const ErrorScale scale(residual.norms.peaks, goal);
    const Norms error = estimator.error(residual.defects);
    const double within = scale(error);

    Verdict verdict;
    verdict.peaks = residual.norms.peaks;
    verdict.error = grid.max(std::max(
      relative(within == 0 ? 0 : within * run_factor(window, residual), 1),
      residual.last_change * estimator.n_windows(window)));
    verdict.residual =
      grid.max(relative(residual.defects.residual_norm, residual.load_norm));
    verdict.limited_by_rounding =
      !grid.all(!scale.is_floored) && verdict.error > 0;
    const double error_excess = verdict.error / goal;
    if (residual.is_linearized)
    {
      // Only the residual is free of the Jacobian.
      verdict.excess = std::max(error_excess, verdict.residual / tolerance);
      verdict.is_acceptable = verdict.meets_goal();
      return verdict;
    }

    // In a window of unequal steps, the residual is that of the shortest.
    const bool is_residual_noise = verdict.limited_by_rounding ||
                                   estimator.needs_sums() ||
                                   estimator.lhs.equation.has_unequal_steps();
    verdict.excess =
      std::max(error_excess,
               std::min(verdict.residual / tolerance,
                        error_excess /
                          (is_residual_noise ? 1 : negligible_error_share)));
    // The load of a state that has died away may underflow.
    if (verdict.meets_goal() && !std::isfinite(verdict.residual))
      verdict.residual = 0;
    verdict.is_acceptable = verdict.error <= promised_error * tolerance;
    if (residual.defects.of_derivative.n_rows() > 0 &&
        std::isfinite(verdict.excess))
    {
      // A uniform motion has no acceleration to compare with.
      const double least =
        scale.size.l2 / std::pow(window.probed.kinematics.step_size *
                                   static_cast<double>(estimator.n_run_steps),
                                 window.probed.order);
      const double excess =
        grid.max(relative(
          estimator.error({residual.defects.of_derivative.clone(), {}}).l2 *
            run_factor(window, residual),
          std::max(residual.norms.derivative, least))) /
        (derivative_goal * tolerance);
      verdict.excess = std::max(verdict.excess, excess);
      verdict.is_acceptable =
        verdict.is_acceptable && excess <= promised_error / error_goal;
      if (!verdict.is_acceptable && excess > 1)
        return verdict;
    }

    // The model of rounding is fair only where the amplification is sharp.
    if (!verdict.meets_goal() && estimator.spectrum.is_normal)
      allow_for_rounding(window, residual, error, verdict);
    return verdict;
  }

  void
  Judge::allow_for_rounding(const Window &window,
                            const WindowResidual &residual,
                            const Norms error,
                            Verdict &verdict) const
  {
    const ErrorEstimator &estimator = *residual.estimator;
    const Grid &grid = estimator.lhs.grid;
    const double goal = error_goal * tolerance;
    const ErrorScale scale(verdict.peaks, goal);
    const ConstView lengths = residual.norms.changes.rows(0, 1);
    const double state = window.peaks.state.l2;
    if (grid.all(max_norm(lengths) == 0))
    {
      // A steady state, if no more is left of the load than a step rounds off.
      const double rounding =
        state * estimator.rounding_error(ones(1, lengths.n_columns));
      if (grid.all(std::max(error.l2, verdict.peaks.change.l2) <= rounding &&
                   rounding <= goal * state))
        verdict = {0, grid.max(error.l2 / state), 0, true, true, verdict.peaks};
    }
    else if (!verdict.is_acceptable &&
             grid.all(
               verdict.error <= error_ceiling &&
               scale(error) <=
                 rounding_margin *
                   relative(estimator.rounding_error(lengths), scale.size.l2)))
      verdict.is_acceptable = verdict.limited_by_rounding = true;
  }

  Verdict
  Judge::assess(const StepDefects &defects) const
  {
    const double goal = defect_goal * tolerance;
    Norms sum = defects.largest;
    for (const auto norm : {&Norms::l2, &Norms::max})
      sum.*norm *= std::max(
        defects.accumulation / step_relaxation,
        std::min(defects.accumulation, defect_goal / largest_defect.*norm));
    const double error =
      sum.max == 0 ? 0 : ErrorScale(defects.peaks, goal)(sum);
    return {defects.residual,   error,        error / goal, error <= goal,
            defects.is_rounded, defects.peaks};
  }

  bool
  Judge::is_harmless(const Norms size, const PeakNorms &peaks) const
  {
    return ErrorScale(peaks, defect_goal * tolerance)(size) <=
           promised_error / 2 * tolerance;
  }

  bool
  Judge::is_rounding(const double update,
                     const double state,
                     const double residual,
                     const double terms)
  {
    // A Jacobian that is far too large makes any update small.
    constexpr double most_residual = 1e-9;
    return update <= 1000 * epsilon * state &&
           residual <= most_residual * (terms + state);
  }

  Verdict
  Judge::decide(const Window &window,
                const Proposal &proposal,
                const bool may_compare)
  {
    const auto *const candidate = std::get_if<Candidate>(&proposal);
    if (candidate == nullptr)
      return {};
    const auto *const residual =
      std::get_if<WindowResidual>(&candidate->residual);
    Verdict verdict = residual != nullptr ?
                        assess(window, *residual) :
                        assess(std::get<StepDefects>(candidate->residual));
    // A goal is waived only for a solver that can do no better.
    if (candidate->is_cut_short)
      verdict.is_acceptable = verdict.meets_goal();
    else if (!verdict.is_acceptable && may_compare && residual != nullptr)
    {
      const double relative_residual = verdict.residual;
      verdict = compare(window, *residual->estimator, candidate->solution);
      verdict.residual = relative_residual;
    }
    if (verdict.is_acceptable && window.load_error.max != 0)
    {
      const double goal = error_goal * tolerance;
      const double error = ErrorScale(verdict.peaks, goal)(window.load_error);

      verdict.load_error = error;
      verdict.error += error;
      verdict.is_acceptable =
        error <= goal && verdict.error <= promised_error * tolerance;
      verdict.needs_exact_load = !verdict.is_acceptable;
    }
    if (verdict.is_acceptable && propagator != nullptr)
      add_carried_error(window, *candidate, verdict);
    return verdict;
  }

  void
  Judge::add_carried_error(const Window &window,
                           const Candidate &candidate,
                           Verdict &verdict)
  {
    // The last digits that a loop loses at random in its steps are no fault of
    // ours.
    const double limit =
      promised_error * asked_tolerance / carried_margin *
      (strictness == Strictness::tighter ? limit_factor_on_rerun : 1);
    ErrorScale scale(
      verdict.peaks,
      std::max(
        limit / (measured_margin * std::sqrt(static_cast<double>(n_run_steps))),
        epsilon));
    const auto *const defects = std::get_if<StepDefects>(&candidate.residual);
    const Norms size = scale.size;
    Norms fresh = std::exchange(
      last_defect,
      defects != nullptr && step_relaxation > 1 ? defects->largest : Norms());
    fresh.include(last_defect);
    for (const auto norm : {&Norms::l2, &Norms::max})
      scale.size.*norm += n_fresh_defects * fresh.*norm / limit;
    const ErrorPropagator::Result growth =
      propagator->follow(window, candidate, scale, limit);

    verdict.error = std::max(verdict.error, carried_margin * growth.error);
    verdict.trusted_until = growth.trusted_until;
    verdict.has_grown =
      growth.trusted_until && can_repeat && !wants_every_digit();
    verdict.is_acceptable = !verdict.has_grown;

    n_carried_steps += window.n_steps;
    if (defects != nullptr && growth.error > 0 &&
        strictness == Strictness::as_asked)
      adapt_relaxation(window.n_steps, *defects, growth.largest, size, limit);
  }

  void
  Judge::adapt_relaxation(const std::size_t n_steps,
                          const StepDefects &defects,
                          const Norms carried,
                          const Norms size,
                          const double limit)
  {
    const auto n = static_cast<double>(n_steps);
    const auto n_all = static_cast<double>(n_run_steps);
    // Early errors have more time to grow, so they get less of the limit.
    const double elapsed = static_cast<double>(n_carried_steps) / n_all;
    const double target = carried_target * limit * elapsed;
    // A try of larger defects may borrow from the rest of the run.
    const double ceiling = carried_target * limit * std::sqrt(elapsed);
    double factor = std::exp2(std::min(n / doubling_steps, 2.));
    double tried = 0;
    double headroom = infinity;
    for (const auto norm : {&Norms::l2, &Norms::max})
    {
      const double defect = relative(defects.largest.*norm, size.*norm);
      const double error = relative(carried.*norm, size.*norm);
      factor =
        std::min(factor, relative(n_fresh_defects * defect + target, error));
      tried = std::max(tried, defect);
      headroom = std::min(headroom, ceiling - error);
    }
    // The steps may have left far less than they were allowed to. Larger
    // defects are untried, so they must fit even if they all add up.
    const double safe = std::max(factor * tried, headroom / n) *
                        defects.accumulation / (defect_goal * tolerance);
    step_relaxation =
      std::clamp(std::min(factor * step_relaxation, safe), 1.,
                 std::max(n_all * largest_defect.max / defect_goal, 1.));
  }

  void
  Judge::start_again()
  {
    // The steps that have been delivered keep their error.
    propagator->clear(strictness != Strictness::as_asked);
    step_relaxation = 1;
    last_defect = {};
    n_carried_steps = 0;
    is_rerun = true;
  }

  void
  Judge::tighten()
  {
    if (strictness == Strictness::as_asked)
    {
      strictness = Strictness::tighter;
      tolerance *= tightening;
    }
    else
      strictness = Strictness::every_digit;
    start_again();
  }

  void
  Judge::learn_of_rerun(const Norms difference, const PeakNorms &peaks)
  {
    rerun_difference =
      std::max(rerun_difference,
               std::min(ErrorScale(peaks, asked_tolerance)(difference), 1.));
  }

  Verdict
  Judge::compare(const Window &window,
                 const ErrorEstimator &estimator,
                 const Solution &solution) const
  {
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    const double goal = error_goal * tolerance;
    const double promise = promised_error * tolerance;
    Comparison comparison(estimator, window, goal, promise);
    Verdict verdict;
    verdict.is_measured = true;
    verdict.peaks = comparison.peaks;
    verdict.error = comparison.error_of(solution);
    verdict.is_acceptable = verdict.error <= promise;
    verdict.limited_by_rounding =
      !estimator.lhs.grid.all(!ErrorScale(verdict.peaks, goal).is_floored);
    if (!verdict.is_acceptable && verdict.error <= error_ceiling)
      verdict.is_acceptable = verdict.limited_by_rounding =
        verdict.error <= measured_margin * comparison.rounding_error();
    if (!verdict.is_acceptable)
      verdict.units = units_of_solution(estimator.lhs.grid, comparison.steps);
    return verdict;
  }

  void
  Judge::carry(const Verdict &verdict, Candidate &candidate)
  {
    candidate.solution.peaks = verdict.peaks;
    worst.peaks = verdict.peaks;
    last_error = std::holds_alternative<WindowResidual>(candidate.residual) ?
                   verdict.error :
                   verdict.load_error;
    worst.residual = std::max(worst.residual, verdict.residual);
    worst.error = std::max(worst.error, verdict.error);
    worst.limited_by_rounding =
      worst.limited_by_rounding || verdict.limited_by_rounding;
    worst.is_measured = worst.is_measured || verdict.is_measured;
    if (!worst.trusted_until)
      worst.trusted_until = verdict.trusted_until;
    has_factors = has_factors || candidate.solution.factors;
    if (const auto *const residual =
          std::get_if<WindowResidual>(&candidate.residual);
        residual != nullptr && !residual->is_linearized &&
        residual->estimator->amplification.is_measured)
      has_measured_growth = true;
  }

  bool
  Judge::keeps_promise_if_scaled(const double factor) const
  {
    return last_error == 0 ||
           last_error * factor <= promised_error * asked_tolerance;
  }

  void
  Judge::scale_last_error(const double factor)
  {
    if (last_error > 0)
      worst.error = std::max(worst.error, std::min(last_error * factor, 1.));
  }

  Report
  Judge::complete_report(Report report) const
  {
    report.residual = worst.residual;
    report.error = std::max(worst.error, rerun_difference) +
                   (has_factors ? delivery_loss * asked_tolerance : 0);
    report.limited_by_rounding =
      worst.limited_by_rounding ||
      (worst.peaks.change.max > 0 &&
       ErrorScale(worst.peaks, defect_goal * asked_tolerance).is_floored);
    if (worst.trusted_until)
      report.notes.push_back(
        text("Errors grow so fast, as they do in chaos, that the result is not "
             "to be trusted after t = ",
             *worst.trusted_until,
             ". A plain loop's rounding grows likewise. A large constant in a "
             "term, whose rounding hides small changes, has the same effect. "
             "Report::error has the estimate."));
    else if (is_rerun)
      report.notes.emplace_back("Errors grew, so the run was taken again more "
                                "exactly. No step was delivered twice.");
    if (rerun_difference > promised_error * asked_tolerance)
      report.notes.emplace_back(
        "Some steps had been delivered before their errors showed, and are not "
        "to be trusted beyond Report::error. Give set_scales() the size of a "
        "small field, or lower the tolerance.");
    if (has_measured_growth)
      report.notes.emplace_back("The pencil is far from normal, so the growth "
                                "of errors was measured by plain steps.");
    if (worst.is_measured)
      report.notes.emplace_back("An estimate was too high to pass, so the "
                                "error was measured against plain steps.");
    return report;
  }

  void
  Judge::include(const Report &other, const bool builds_on, Report &report)
  {
    report.error = builds_on ? report.error + other.error :
                               std::max(report.error, other.error);
    report.residual = std::max(report.residual, other.residual);
    report.limited_by_rounding =
      report.limited_by_rounding || other.limited_by_rounding;
  }

  double
  Judge::rounding_excess(const ErrorEstimator &estimator,
                         const Window &window) const
  {
    return std::max(estimator.spectrum.residual_noise,
                    estimator.typical_rounding_error(window) / error_goal) /
           tolerance;
  }

  double
  Judge::restart_excess(const ErrorEstimator &estimator,
                        const Window &window) const
  {
    // The load may be spread over all steps, and this residual is not.
    const double residual = std::sqrt(static_cast<double>(window.n_steps));
    return std::max(residual, estimator.restart_error(window) / error_goal) /
           tolerance;
  }
} // namespace ParaDiag::internal
