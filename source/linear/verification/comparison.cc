#include "linear/verification/comparison.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  Comparison::Comparison(const ErrorEstimator &estimator,
                         const Window &window,
                         const double goal,
                         const double enough)
    : estimator(estimator)
    , window(window)
    , goal(goal)
    , enough(enough)
    , load(window.load.dense())
    , steps(load.clone())
  {
    stepping.advance(lhs.grid, steps, window.n_steps);
    peaks = estimator.step_norms(window, steps).peaks;
  }

  double
  Comparison::error_of(const Solution &solution)
  {
    Matrix difference = expanded(lhs.grid, solution, lhs.equation.n_stages());
    add(-1, steps, difference);
    return lhs.grid.max(run_error(difference));
  }

  double
  Comparison::rounding_error()
  {
    if (!lhs.equation.has_long_memory)
    {
      // What one round of refinement would change.
      Matrix change = lhs.apply(steps, window.n_steps);
      add(-1, load, change);
      stepping.advance(lhs.grid, change, window.n_steps);
      return lhs.grid.max(run_error(change));
    }
    // The residual of a long memory is summed by FFT, which spreads the
    // rounding of late states over early steps, where it may grow. No loop does
    // that. So the steps are taken again in other units, in which they round
    // otherwise.
    constexpr double unit = 1.7;
    Matrix change = scaled(unit, load);
    stepping.advance(lhs.grid, change, window.n_steps);
    assign(1 / unit, change, change);
    add(-1, steps, change);
    return lhs.grid.max(run_error(change));
  }

  double
  Comparison::run_error(const ConstView x)
  {
    const ErrorScale scale(peaks, goal);
    const std::size_t s = lhs.equation.n_stages();
    const ColumnNorms norms = estimator.norms_by_column(x, window.n_steps);
    const ConstView sizes = states_of(norms.view(), s);
    const double within =
      scale({max_norm(sizes.rows(0, 1)), max_norm(sizes.rows(1, 1))});
    const double plain =
      within == 0 ? 0 : within * estimator.run_factor(window);
    if (window.n_later_steps == 0 || lhs.equation.has_long_memory)
      return plain;

    const double n_windows = estimator.n_windows(window);
    const std::size_t count = std::min(lhs.equation.n_lags(), window.n_steps);
    const Matrix last = states_at(lhs.grid, x, s, window.n_steps,
                                  {window.n_steps - count, count});
    Matrix history(x.n_rows, lhs.equation.n_lags() * s);
    add_history(lhs.pencil, lhs.equation, -1, last, history);
    if (!lhs.equation.is_second_order)
    {
      Matrix seed = last.clone();
      estimator.op.units.measure(seed);
      const Norms size = norms_of(lhs.grid.space, seed);
      const double bound =
        std::max(within,
                 scale(size) * estimator.state_response(window.n_later_steps)) *
        n_windows;
      if (lhs.grid.max(bound) <= enough)
        return bound;
    }
    double worst = within;
    stepping.follow(
      history, window.n_later_steps,
      [&](const ConstView states)
      {
        for (std::size_t k = 0; k < states.n_columns; ++k)
          worst = std::max(
            worst, scale(norms_of(lhs.grid.space, states.columns(k, 1))));
      });
    return worst * n_windows;
  }
} // namespace ParaDiag::internal
