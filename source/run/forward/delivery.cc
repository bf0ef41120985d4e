#include "run/forward/delivery.h"

#include "base/linalg/dense.h"
#include "linear/verification/judge.h"

namespace ParaDiag::internal
{
  bool
  Delivery::is_wanted(const std::size_t step) const
  {
    return step % run.settings.output_interval == 0 &&
           step < run.settings.n_steps;
  }

  void
  Delivery::deliver(const SolvedWindow &window,
                    const History &history,
                    VelocityStep *const velocity)
  {
    const bool has_motion = static_cast<bool>(run.problem.output_motion);
    if (!run.problem.output_step && !has_motion)
      return;

    // A velocity needs the state before its step too.
    const Range mine = run.grid.mine(window.n_steps());
    const std::size_t last = window.first + mine.end();
    std::vector<std::size_t> steps;
    for (std::size_t step = window.first + mine.first + 1; step <= last; ++step)
      if (is_wanted(step) || (has_motion && step < last && is_wanted(step + 1)))
        steps.push_back(step);
    const Communicator &time = run.grid.time;
    for (unsigned int p = 0; p < time.size() && has_motion; ++p)
    {
      const std::size_t n = share_of(window.n_steps(), p, time.size()).first;
      const Matrix before =
        n > 0 ? window.full_state(window.first + n) : history.full_state(0);
      if (p == time.rank())
        copy(before, old_states.columns(0, 1));
    }

    const auto take = [&](const std::size_t step, const ConstView u)
    {
      if (!has_motion)
      {
        watch.output(step, u, {});
        return;
      }
      if (is_wanted(step))
      {
        copy(u, new_states.columns(waiting.size(), 1));
        waiting.push_back(step);
      }
      if (waiting.size() == velocities_at_once)
        flush(velocity);
      copy(u, old_states.columns(waiting.size(), 1));
    };

    // A velocity is a difference over one step.
    const double loss = delivery_loss * run.settings.tolerance /
                        (has_motion ? run.settings.n_steps : 1);
    window.reconstruct(steps, loss, take);
    flush(velocity);
  }

  void
  Delivery::flush(VelocityStep *const velocity)
  {
    const std::vector<std::size_t> steps = std::exchange(waiting, {});
    if (steps.empty())
      return;
    const Matrix v =
      velocity->velocities(steps, old_states.columns(0, steps.size()),
                           new_states.columns(0, steps.size()));
    for (std::size_t j = 0; j < steps.size(); ++j)
      watch.output(steps[j], new_states.columns(j, 1), v.columns(j, 1));
  }

  void
  Delivery::deliver_last(const ConstView u, const ConstView v) const
  {
    if (run.grid.time.rank() + 1 == run.grid.time.size())
      watch.output(run.settings.n_steps, u, v);
  }
} // namespace ParaDiag::internal
