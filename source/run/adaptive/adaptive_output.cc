#include "run/adaptive/adaptive_output.h"

#include "run/forward/probes.h"

namespace ParaDiag::internal
{
  AdaptiveOutput::AdaptiveOutput(const AdaptiveRun &run)
    : probe_rows(probe_weights(run))
    , run(run)
  {
  }

  bool
  AdaptiveOutput::is_wanted(const std::size_t step) const
  {
    const Settings &settings = run.settings;
    const Range mine = run.grid.mine(settings.n_steps);
    return (run.problem.output_step || run.problem.output_motion) &&
           mine.first < step && step <= mine.end() &&
           (step % settings.output_interval == 0 || step == settings.n_steps);
  }

  bool
  AdaptiveOutput::needs_state(const std::size_t step) const
  {
    return is_wanted(step) || step == run.settings.n_steps;
  }

  Matrix
  AdaptiveOutput::probe(const ConstView u) const
  {
    if (run.problem.probes.empty())
      return {0, u.n_columns};
    Matrix values = probe_rows.product(u);
    broadcast_matrix(run.grid.space, values, 0);
    return values;
  }

  void
  AdaptiveOutput::deliver(const ConstView probe_values, const ConstView state)
  {
    const Phase phase(run.clock, &Report::Times::output);
    if (n_delivered == 0)
      watch.begin_run(run.origin);
    if (!run.problem.probes.empty())
      watch.output_probes(n_delivered, probe_values);
    if (is_wanted(++n_delivered))
      watch.output(n_delivered, state.columns(0, 1),
                   state.columns(state.n_columns - 1, 1));
    if (n_delivered == run.settings.n_steps)
      last_state = Matrix(state);
  }
} // namespace ParaDiag::internal
