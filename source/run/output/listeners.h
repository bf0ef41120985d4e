#pragma once

#include "run/output/feedback.h"

namespace ParaDiag::internal
{
  /// Calls the user's functions that learn of a step: its probes, its output
  /// and should_stop. Steps count from the start of this solve.
  class Listeners
  {
  public:
    /// The last two arguments are those of the #watch.
    Listeners(const RunContext &run,
              bool may_allow_feedback,
              std::size_t &n_unwatched_steps);

    bool
    has_output() const
    {
      return run.problem.output_step || run.problem.output_motion;
    }

    /// Whether the output_interval selects this @p step.
    bool
    is_selected(const std::size_t step) const
    {
      return (run.first_number + step) % run.settings.output_interval == 0;
    }

    /// Hands the probes the column of their @p values. Collective in space.
    void
    probe(double t, ConstView values);

    /// Calls output_step and output_motion, as far as they are set. Collective
    /// in space.
    void
    output(std::size_t step, double t, ConstView u, ConstView v);

    /// Whether should_stop or a request ends the run here, on any rank.
    /// Collective.
    bool
    stops_after(double t);

    /// Comes last for each @p step from which the run goes on. Throws
    /// InvalidInput if the calls have changed an input. Collective in space.
    void
    go_on(std::size_t step);

    FeedbackWatch watch;

  private:
    const RunContext &run;
    const Grid &grid = run.grid;

    /// The steps whose inputs the calls for the present one may have changed.
    std::size_t reach = 0;
  };
} // namespace ParaDiag::internal
