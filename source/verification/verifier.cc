#include "verification/verifier.h"

#include "linalg/dense.h"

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

    /// x / scale, where 0 / 0 is 0 and what is not a number is infinite.
    double
    relative(const double x, const double scale)
    {
      const double ratio = x == 0 ? 0 : x / scale;
      return std::isnan(ratio) || !std::isfinite(scale) ? infinity : ratio;
    }
  } // namespace

  Verdict
  Verifier::judge(const Window &window,
                  const Defects &defects,
                  const Profile &states,
                  const double load_norm) const
  {
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    const Grid &grid = estimator.lhs.grid;
    const ConstView delivered =
      states_of(states.view(), estimator.lhs.equation.n_stages());
    const Magnitude own{max_norm(delivered.rows(0, 1)),
                        max_norm(delivered.rows(1, 1))};
    Verdict verdict;
    verdict.largest_state = window.largest_state;
    verdict.largest_state.include(own);
    const Magnitude &scale = verdict.largest_state;

    const Magnitude absolute = estimator.error(defects);
    const double error = std::max(relative(absolute.l2, scale.l2),
                                  relative(absolute.max, scale.max));
    const double rounding =
      relative(estimator.rounding_error(states), scale.l2);
    verdict.error = grid.max(
      relative(error == 0 ? 0 : error * estimator.run_factor(window), 1));
    verdict.residual = grid.max(relative(defects.residual_norm, load_norm));

    // A state that has died away has a residual of no consequence, which may
    // underflow.
    const bool negligible =
      grid.max(relative(own.max, scale.max)) < epsilon * epsilon;
    if (negligible && !std::isfinite(verdict.residual))
      verdict.residual = 0;
    verdict.excess = std::max(negligible ? 0 : verdict.residual / tolerance,
                              verdict.error / (error_goal * tolerance));
    const bool at_rounding =
      std::isfinite(rounding) && error <= rounding_margin * rounding;
    verdict.tolerable =
      grid.all(verdict.error <= promised_error * tolerance || at_rounding);
    return verdict;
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
