#include "run/output/delivery.h"

#include "base/linalg/transposes.h"
#include "run/output/step_forms.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Leaves the forming of steps that lie beyond a stop.
    struct StoppedByUser
    {
    };
  } // namespace

  bool
  Delivery::may_stop_after(const std::size_t step) const
  {
    constexpr std::size_t longest_gap = 64;
    const bool is_alone = run.grid.time.size() * run.grid.space.size() == 1;
    // Time ranks deliver their shares of the output at once.
    const bool is_in_step =
      run.grid.time.size() == 1 || !listeners.has_output();
    return run.problem.should_stop ||
           (is_in_step &&
            (is_alone || step % longest_gap == 0 ||
             (listeners.has_output() && listeners.is_selected(step))));
  }

  std::optional<std::size_t>
  Delivery::deliver(const SolvedWindow &window,
                    const History &history,
                    VelocityStep *const velocity,
                    const ConstView probe_values,
                    const std::size_t last)
  {
    const Grid &grid = run.grid;
    std::size_t n_probed = window.first;
    // The steps before this one have no output on this time rank.
    const auto pass_up_to =
      [&](const std::size_t end, const ConstView u, const ConstView v)
    {
      while (n_probed < end)
      {
        const std::size_t step = ++n_probed;
        const double t = run.forcing.time(step);
        listeners.probe(t, probe_values.columns(step - window.first - 1, 1));
        if (step == last)
          return;
        const bool has_state = step == end && u.n_columns > 0;
        if (has_state)
          listeners.output(step, t, u, v);
        n_passed = step;
        run.monitor.reach(t);
        if (may_stop_after(step) && listeners.stops_after(t))
        {
          if (has_state)
            stopped_state = {Matrix(u), Matrix(v)};
          throw StoppedByUser();
        }
        listeners.go_on(step);
      }
    };

    const Range mine = grid.mine(window.n_steps());
    std::vector<std::size_t> steps;
    for (std::size_t k = mine.first; k < mine.end() && listeners.has_output();
         ++k)
      if (const std::size_t step = window.first + k + 1;
          listeners.is_selected(step) && step < last)
        steps.push_back(step);
    try
    {
      if (listeners.has_output())
        form_steps(run, window, history,
                   run.problem.output_motion ? velocity : nullptr, steps,
                   pass_up_to);
      pass_up_to(window.end, {}, {});
    }
    catch (const StoppedByUser &)
    {
      const auto owner = static_cast<unsigned int>(
        grid.time.max(stopped_state.u.n_columns() > 0 ? grid.time.rank() : 0));
      broadcast_matrix(grid.time, stopped_state.u, owner);
      broadcast_matrix(grid.time, stopped_state.v, owner);
      return n_passed;
    }
    return std::nullopt;
  }

  bool
  Delivery::deliver_last(const std::size_t step, const State &state)
  {
    const double t = run.forcing.time(step);
    const bool has_passed = step == n_passed;
    if (step > 0 && !(has_passed && listeners.is_selected(step)) &&
        run.grid.time.rank() + 1 == run.grid.time.size())
      listeners.output(step, t, state.u, state.v);
    return has_passed || listeners.stops_after(t);
  }
} // namespace ParaDiag::internal
