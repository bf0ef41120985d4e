#include "run/output/listeners.h"

namespace ParaDiag::internal
{
  Listeners::Listeners(const RunContext &run,
                       const bool may_allow_feedback,
                       std::size_t &n_unwatched_steps)
    : watch(run, may_allow_feedback, n_unwatched_steps)
    , run(run)
  {
  }

  void
  Listeners::probe(const double t, const ConstView values)
  {
    Monitor::poll();
    for (std::size_t j = 0; j < values.n_rows; ++j)
      if (const Problem::Probe &probe = run.problem.probes[j]; !probe.level)
        probe.receive(t, values(j, 0));
    reach = values.n_rows > 0 || run.problem.should_stop ? 1 : 0;
  }

  void
  Listeners::output(const std::size_t step,
                    const double t,
                    const ConstView u,
                    const ConstView v)
  {
    const Problem &problem = run.problem;
    const auto number = static_cast<unsigned int>(run.first_number + step);
    // A probe may have thrown on another rank.
    grid.space.handshake();
    if (problem.output_step)
      grid.space.together([&] { problem.output_step(t, u.data, number); });
    if (problem.output_motion)
      grid.space.together(
        [&] { problem.output_motion(t, u.data, v.data, number); });
    reach = run.settings.output_interval;
  }

  bool
  Listeners::stops_after(const double t)
  {
    bool stops = false;
    if (run.problem.should_stop)
    {
      grid.together([] {});
      grid.together([&] { stops = run.problem.should_stop(t); });
    }
    return !grid.all(!stops && !run.monitor.is_stop_requested());
  }

  void
  Listeners::go_on(const std::size_t step)
  {
    if (reach > 0)
      watch.after_output(step, reach);
  }
} // namespace ParaDiag::internal
