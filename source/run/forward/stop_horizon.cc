#include "run/forward/stop_horizon.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Where inputs are costly: the first steps, which show the pace towards a
    /// threshold, and the first window if there is none.
    constexpr std::size_t n_pacing_steps = 32;
    constexpr std::size_t first_blind_window = 256;

    /// A window is at most so many times the steps before it.
    constexpr std::size_t horizon_growth = 3;

    /// A window that ends short of the stop costs more than one that passes it.
    constexpr double overshoot = 1.25;

    /// The size ratio that a window's margin covers at a crossing. The steps
    /// where should_stop may end the run are allowed more, since the tolerance
    /// is tightened for them.
    constexpr double ratio_at_crossing = 4;
    constexpr double ratio_at_any_step = 300;

    /// The share of steps that may be smaller still, as the first from rest
    /// are. If the run stops at one of them, they are taken again.
    constexpr double share_of_small_steps = 0.125;
  } // namespace

  StopHorizon::StopHorizon(const RunContext &run, const bool has_thresholds)
    : can_stop(has_thresholds || run.problem.should_stop)
    , run(run)
  {
    if (can_stop &&
        (run.has_terms || run.forcing.has_loads() || run.forcing.has_boundary))
      length = has_thresholds ? n_pacing_steps : first_blind_window;
  }

  std::size_t
  StopHorizon::most_steps(const std::size_t n_done) const
  {
    std::size_t most = std::max(
      length, horizon_growth * (n_done - std::min(first_short, n_done)));
    if (n_done < failed_end)
      most = std::min(most, (failed_end - n_done + 1) / 2);
    const double expected = std::ceil(overshoot * n_expected_steps) + 1;
    return expected < static_cast<double>(most) ?
             static_cast<std::size_t>(expected) :
             most;
  }

  void
  StopHorizon::shorten(const std::size_t first, const std::size_t n_steps)
  {
    first_short = first;
    length = std::max<std::size_t>(n_steps, 1);
  }

  bool
  StopHorizon::retreats_from(const Range steps)
  {
    failed_end = steps.end();
    return can_stop && steps.count > 1;
  }

  std::vector<double>
  StopHorizon::size_ratios(const SolvedWindow &window,
                           const History &history) const
  {
    // The largest of a few random sums is about twice the length of a vector.
    constexpr std::size_t n_sums = 8;
    const Communicator &space = run.grid.space;
    const Matrix mixes = random_vectors(space, run.dofs.n_free(), n_sums, 35);
    const auto sums = [&](const ConstView x)
    { return inner_product(space, mixes, x); };
    const Matrix stages = window.observed(sums);
    const ConstView changes = states_of(stages.view(), window.n_stages);
    const auto largest_from = [&](const ConstView origin, double largest)
    {
      Matrix x(changes);
      add(1, repeated(sums(origin), x.n_columns()), x);
      std::vector<double> sizes;
      for (std::size_t k = 0; k < x.n_columns(); ++k)
        sizes.push_back(largest =
                          std::max(largest, max_norm(x.columns(k, 1)) / 2));
      return sizes;
    };
    std::vector<double> ratios =
      largest_from(history.state, history.peaks.state.l2);
    const std::vector<double> moved =
      largest_from(history.change, history.peaks.change.l2);
    const double last = std::min(ratios.back(), moved.back());
    // Steps that are exactly zero have no error.
    for (std::size_t k = 0; k < ratios.size(); ++k)
      ratios[k] =
        moved[k] == 0 ? 1 : relative(last, std::min(ratios[k], moved[k]));
    run.grid.time.max(as_column(ratios));
    return ratios;
  }

  bool
  StopHorizon::admits(const SolvedWindow &window,
                      const History &history,
                      const std::optional<std::size_t> crossing)
  {
    const std::size_t n = window.n_steps();
    if (n == 1 || !(crossing || run.problem.should_stop))
      return true;
    const std::vector<double> ratios = size_ratios(window, history);
    if (crossing && *crossing + 1 < n && ratios[*crossing] > ratio_at_crossing)
    {
      shorten(window.first, *crossing + 1);
      return false;
    }
    const auto n_small = std::count_if(ratios.begin(), ratios.end(),
                                       [](const double ratio)
                                       { return ratio > ratio_at_any_step; });
    if (!run.problem.should_stop ||
        static_cast<double>(n_small) <=
          share_of_small_steps * static_cast<double>(n))
      return true;
    shorten(window.first, n / 4);
    return false;
  }
} // namespace ParaDiag::internal
