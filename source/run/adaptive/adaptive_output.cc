#include "run/adaptive/adaptive_output.h"

#include "base/linalg/transposes.h"

namespace ParaDiag::internal
{
  AdaptiveOutput::AdaptiveOutput(const AdaptiveRun &run)
    : last_time(run.settings.initial_time)
    , last_state(run.order == 2 ? side_by_side(run.initial.u, run.initial.v) :
                                  run.initial.u.clone())
    , probes(run)
    , thresholds(run, probes, run.initial.u)
    , run(run)
  {
  }

  bool
  AdaptiveOutput::has_output(const std::size_t step) const
  {
    const Range mine = run.grid.mine(run.settings.n_steps);
    return listeners.has_output() && mine.first < step && step <= mine.end();
  }

  bool
  AdaptiveOutput::needs_state(const std::size_t step) const
  {
    return has_output(step) && listeners.is_selected(step);
  }

  Matrix
  AdaptiveOutput::probe(const ConstView u, const ConstView v) const
  {
    Matrix values = probes.of_vectors(u);
    if (probed_order(run.problem) > 0)
      take_derivatives(run.problem, 1, probes.of_vectors(v), values);
    return values;
  }

  void
  AdaptiveOutput::output(const ConstView state)
  {
    if (has_output(n_delivered))
      listeners.output(n_delivered, last_time, state.columns(0, 1),
                       state.columns(state.n_columns - 1, 1));
  }

  void
  AdaptiveOutput::deliver(const Step &step)
  {
    const Monitor::Scope scope(run.monitor, Monitor::Interruptions::deferred);
    const Phase phase(run.clock, &Report::Times::output);
    // The time ranks have to agree on the last step, however the run ends.
    const bool is_crossing = !run.grid.time.all(!step.is_crossing);
    if (n_delivered++ == 0)
      listeners.watch.begin_run(run.origin);
    last_time = step.time;
    errors.push_back(step.error);
    listeners.probe(step.time, step.probe_values);

    const bool is_last = is_crossing || n_delivered == run.settings.n_steps;
    Matrix state =
      is_last || needs_state(n_delivered) ? step.state() : Matrix();
    const bool is_selected = is_last || listeners.is_selected(n_delivered);
    if (is_selected)
      output(state);
    run.monitor.reach(step.time);
    has_stopped = listeners.stops_after(step.time) || is_crossing;
    if (!is_done())
    {
      listeners.go_on(n_delivered);
      return;
    }
    last_state = state.n_columns() > 0 ? std::move(state) : step.state();
    if (!is_selected)
      output(last_state);
  }

  void
  AdaptiveOutput::interrupt()
  {
    if (!is_done() && n_delivered > 0 && !listeners.is_selected(n_delivered))
      output(last_state);
    has_stopped = true;
  }

  void
  AdaptiveOutput::complete(Report &report) const
  {
    const Communicator &time = run.grid.time;
    double first_doubtful_time = infinity;
    for (std::size_t step = errors.size(); step > 0; --step)
    {
      const double excess = run.excess(errors[step - 1], peaks);
      report.error =
        std::max(report.error, std::min(excess * run.accuracy, 1.));
      if (excess > 1)
        first_doubtful_time = std::min(run.forcing.time(step), last_time);
    }
    report.error = time.max(report.error);
    report.limited_by_rounding = run.scale_of(peaks).is_floored;
    report.stopped = has_stopped;
    if (report.error > run.accuracy)
      report.notes.push_back(text(
        "The accuracy was not reached, so from t = ",
        time.min(first_doubtful_time),
        " on the result is not to be trusted beyond Report::error. Rounding, "
        "chaos or a solution that is not smooth may be the cause."));
  }
} // namespace ParaDiag::internal
