#include "verification/verifier.h"

#include "linalg/dense.h"
#include "window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: the error that is promised, and the estimate that is
    /// aimed for.
    constexpr double promised_error = 100;
    constexpr double error_goal = 20;

    /// How far above the estimated rounding of a plain loop a method may stall.
    constexpr double rounding_margin = 30;

    /// The same for measured errors.
    constexpr double measured_margin = 10;

    /// No rounding excuses more than this.
    constexpr double error_ceiling = 1e-3;

    /// At this share of its goal the error makes the residual irrelevant. Rows
    /// in large units, or a load that cancels, can keep that from falling.
    constexpr double overwhelming = 1e-3;

    Magnitude
    largest(const ConstView profile)
    {
      return {max_norm(profile.rows(0, 1)), max_norm(profile.rows(1, 1))};
    }

    Units
    units_of(const Grid &grid, const ConstView x)
    {
      Matrix sizes(x.n_rows, 1);
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          sizes(i, 0) = std::max(sizes(i, 0), std::abs(x(i, j)));
      grid.time.max(sizes);

      // The squares of the weights must not underflow.
      constexpr double widest_range = 1e60;
      const double highest = grid.space.max(max_norm(sizes));
      double lowest = highest;
      for (std::size_t i = 0; i < x.n_rows; ++i)
        if (sizes(i, 0) * widest_range > highest)
          lowest = std::min(lowest, sizes(i, 0));
      lowest = grid.space.min(lowest);
      Units units{false, true, {}};
      for (std::size_t i = 0; i < x.n_rows; ++i)
        units.weights.push_back(sizes(i, 0) > lowest ? lowest / sizes(i, 0) :
                                                       1);
      return units;
    }

    /// The error of a run in which every window has the errors @p x, by steps.
    /// If a bound exceeds what is @p enough, they are carried to the end of the
    /// run.
    double
    run_error(const ErrorEstimator &estimator,
              Stepping &stepping,
              const Window &window,
              const ConstView x,
              const Scale &scale,
              const double enough)
    {
      const WindowOperator &lhs = estimator.lhs;
      const std::size_t s = lhs.equation.n_stages();
      const double within = scale(
        largest(states_of(estimator.profile(x, window.n_steps).view(), s)));
      const double plain =
        within == 0 ? 0 : within * estimator.run_factor(window);
      if (window.n_later_steps == 0 || lhs.equation.has_long_memory)
        return plain;

      const double n_windows = estimator.n_windows(window);
      const std::size_t count = std::min(lhs.equation.n_lags(), window.n_steps);
      const Matrix last = states_at(lhs.grid, x, s, window.n_steps,
                                    {window.n_steps - count, count});
      Matrix load(x.n_rows, lhs.equation.n_lags() * s);
      add_history(lhs.pencil, lhs.equation, -1, last, load);
      if (!lhs.equation.is_second_order)
      {
        Matrix seed = last.clone();
        estimator.op.units.measure(seed);
        const Magnitude size = magnitude_of(lhs.grid.space, seed);
        const double bound =
          std::max(within, scale(size) *
                             estimator.state_response(window.n_later_steps)) *
          n_windows;
        if (lhs.grid.max(bound) <= enough)
          return bound;
      }
      double worst = within;
      stepping.follow(
        load, window.n_later_steps,
        [&](const ConstView states)
        {
          for (std::size_t k = 0; k < states.n_columns; ++k)
            worst = std::max(
              worst, scale(magnitude_of(lhs.grid.space, states.columns(k, 1))));
        });
      return worst * n_windows;
    }
  } // namespace

  Verdict
  Verifier::judge(const Window &window,
                  const Defects &defects,
                  const Course &course,
                  const double load_norm) const
  {
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    const Grid &grid = estimator.lhs.grid;
    const double goal = error_goal * tolerance;
    const Scale scale(course.extent, goal);
    const Magnitude absolute = estimator.error(defects);
    const double within = scale(absolute);

    Verdict verdict;
    verdict.extent = course.extent;
    Accuracy &accuracy = verdict.accuracy;
    accuracy.error = grid.max(
      relative(within == 0 ? 0 : within * estimator.run_factor(window), 1));
    accuracy.residual = grid.max(relative(defects.residual_norm, load_norm));
    accuracy.limited_by_rounding =
      !grid.all(!scale.is_floored) && accuracy.error > 0;
    const double error_excess = accuracy.error / goal;
    verdict.excess = std::max(
      error_excess, std::min(accuracy.residual / tolerance,
                             error_excess / (accuracy.limited_by_rounding ||
                                                 estimator.needs_sums() ?
                                               1 :
                                               overwhelming)));
    // That of a state which has died away may underflow.
    if (verdict.passed() && !std::isfinite(accuracy.residual))
      accuracy.residual = 0;
    verdict.tolerable = accuracy.error <= promised_error * tolerance;

    // The model of rounding is fair only where the amplification is sharp.
    if (verdict.passed() || !estimator.spectrum.is_normal)
      return verdict;
    const ConstView lengths = course.changes.rows(0, 1);
    const double state = window.extent.state.l2;
    if (grid.all(max_norm(lengths) == 0))
    {
      // A steady state, if no more is left of the load than a step rounds off.
      const double rounding =
        state * estimator.rounding_error(ones(1, lengths.n_columns));
      if (grid.all(std::max(absolute.l2, course.extent.change.l2) <= rounding &&
                   rounding <= goal * state))
        return {
          {0, grid.max(absolute.l2 / state), true}, 0, true, course.extent};
    }
    else if (!verdict.tolerable &&
             grid.all(accuracy.error <= error_ceiling &&
                      within <= rounding_margin *
                                  relative(estimator.rounding_error(lengths),
                                           scale.size.l2)))
      verdict.tolerable = accuracy.limited_by_rounding = true;
    return verdict;
  }

  Comparison
  Verifier::compare(const Window &window, const Solution &solution) const
  {
    const WindowOperator &lhs = estimator.lhs;
    const Phase phase(lhs.clock, &Report::Times::verification);
    Stepping stepping(lhs.solvers, lhs.equation);
    Matrix rounding = window.load.dense();
    Matrix steps = rounding.clone();
    stepping.advance(lhs.grid, steps, window.n_steps);

    Verdict verdict{solution.accuracy, infinity, false,
                    estimator.survey(window, steps).extent};
    const Scale scale(verdict.extent, error_goal * tolerance);
    const double promise = promised_error * tolerance;
    const auto error_of = [&](const ConstView x)
    {
      return lhs.grid.max(
        run_error(estimator, stepping, window, x, scale, promise));
    };
    Matrix difference = expanded(lhs.grid, solution, lhs.equation.n_stages());
    add(-1, steps, difference);
    Accuracy &accuracy = verdict.accuracy;
    accuracy = {solution.accuracy.residual, error_of(difference),
                !lhs.grid.all(!scale.is_floored), true};
    verdict.tolerable = accuracy.error <= promise;
    if (verdict.tolerable || !(accuracy.error <= error_ceiling))
      return {verdict, units_of(lhs.grid, steps)};

    // What one round of refinement would change is the error of the steps.
    difference = {};
    add(-1, lhs.apply(steps, window.n_steps), rounding);
    stepping.advance(lhs.grid, rounding, window.n_steps);
    verdict.tolerable = accuracy.limited_by_rounding =
      accuracy.error <= measured_margin * error_of(rounding);
    return {verdict, units_of(lhs.grid, steps)};
  }

  double
  Verifier::rounding_excess(const Window &window) const
  {
    return std::max(estimator.spectrum.residual_noise,
                    estimator.typical_rounding_error(window) / error_goal) /
           tolerance;
  }

  double
  Verifier::restart_excess(const Window &window) const
  {
    // The load may be spread over all steps, and this residual is not.
    const double residual = std::sqrt(static_cast<double>(window.n_steps));
    return std::max(residual, estimator.restart_error(window) / error_goal) /
           tolerance;
  }
} // namespace ParaDiag::internal
