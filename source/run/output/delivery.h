#pragma once

#include "run/output/listeners.h"

namespace ParaDiag::internal
{
  /// Takes the steps of each window past the Listeners in the order of a loop:
  /// a step's probes, its output, and the question whether to stop. All
  /// functions are collective.
  class Delivery
  {
  public:
    Delivery(const RunContext &run, Listeners &listeners)
      : run(run)
      , listeners(listeners)
    {
    }

    /// Delivers the @p window that follows the @p history, with the values of
    /// its probes. Of the @p last step of the run it calls only the probes. @p
    /// velocity is null in a first-order run. Returns the step at which the
    /// user has stopped the run, if any.
    std::optional<std::size_t>
    deliver(const SolvedWindow &window,
            const History &history,
            VelocityStep *velocity,
            ConstView probe_values,
            std::size_t last);

    /// Does what is left to do for the @p step at which the run ends, with the
    /// @p state that solve() returns. True if the user would stop there.
    bool
    deliver_last(std::size_t step, const State &state);

    /// What the output was given at the step of a stop, as far as it was
    /// called.
    State stopped_state;

  private:
    /// Whether the ranks can agree on a stop after this @p step at little cost.
    bool
    may_stop_after(std::size_t step) const;

    const RunContext &run;
    Listeners &listeners;

    /// The last step for which everything has been called.
    std::size_t n_passed = 0;
  };
} // namespace ParaDiag::internal
