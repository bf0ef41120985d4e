#pragma once

#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// Hands the steps that were asked for to output_step and output_motion.
  class Delivery
  {
  public:
    Delivery(const RunContext &run, FeedbackWatch &watch)
      : run(run)
      , watch(watch)
    {
    }

    /// This time rank's share of the window that follows the @p history,
    /// without the last step of the run. @p velocity is null in a first-order
    /// run.
    void
    deliver(const SolvedWindow &window,
            const History &history,
            VelocityStep *velocity);

    /// The last step, on the last time rank, exactly as solve() returns it.
    void
    deliver_last(ConstView u, ConstView v) const;

  private:
    static constexpr std::size_t velocities_at_once = 8;

    bool
    is_wanted(std::size_t step) const;

    /// Delivers the steps that wait for their velocities.
    void
    flush(VelocityStep *velocity);

    const RunContext &run;
    FeedbackWatch &watch;

    /// With the states at their two ends, so that their velocities are solved
    /// together.
    std::vector<std::size_t> waiting;
    Matrix old_states{run.dofs.n_full(),
                      run.problem.output_motion ? velocities_at_once : 0};
    Matrix new_states{old_states.n_rows(), old_states.n_columns()};
  };
} // namespace ParaDiag::internal
