#pragma once

#include "run/adaptive/adaptive_run.h"
#include "run/output/listeners.h"
#include "run/output/thresholds.h"

namespace ParaDiag::internal
{
  /// Hands the states at the user's times to the Listeners, each once and in
  /// order, and keeps the account of their errors. All functions are
  /// collective.
  class AdaptiveOutput
  {
  public:
    explicit AdaptiveOutput(const AdaptiveRun &run);

    /// Whether deliver() will ask for the state of this @p step in any case.
    bool
    needs_state(std::size_t step) const;

    /// The values of the probes for full vectors @p u with the velocities @p v,
    /// which a first-order run ignores. Collective in space.
    Matrix
    probe(ConstView u, ConstView v) const;

    /// The next of the user's times, or the crossing of a threshold before it.
    struct Step
    {
      double time = 0;
      bool is_crossing = false;
      ConstView probe_values;

      /// The estimate of its error.
      Norms error;

      /// Gives u and, in a second-order run, v as columns.
      std::function<Matrix()> state;
    };

    void
    deliver(const Step &step);

    /// Ends the run after an Interruption, with the #last_state.
    void
    interrupt();

    bool
    is_done() const
    {
      return has_stopped || n_delivered == run.settings.n_steps;
    }

    /// Writes the end of the run and its error into the @p report.
    void
    complete(Report &report) const;

    std::size_t n_delivered = 0;
    bool has_stopped = false;

    /// The time of the last step that was delivered.
    double last_time;

    /// Its state, once the run is done. A solver that may be interrupted keeps
    /// this up to date.
    Matrix last_state;

    /// What the errors refer to, which the solver keeps up to date.
    PeakNorms peaks;

    const Probes probes;

    /// As they are at the initial time.
    const Thresholds thresholds;

  private:
    /// Whether this time rank has the output of a @p step.
    bool
    has_output(std::size_t step) const;

    void
    output(ConstView state);

    const AdaptiveRun &run;
    std::size_t n_unwatched_steps = EarlierSolves().n_unwatched_steps;
    Listeners listeners{run, false, n_unwatched_steps};
    std::vector<Norms> errors;
  };
} // namespace ParaDiag::internal
