#pragma once

#include "run/adaptive/adaptive_run.h"
#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// Hands the states at the user's times to the probes and the output, each
  /// once and in order. Making one and delivering are collective.
  class AdaptiveOutput
  {
  public:
    explicit AdaptiveOutput(const AdaptiveRun &run);

    /// Whether deliver() needs the state of this @p step.
    bool
    needs_state(std::size_t step) const;

    /// The values of the probes for the full vectors @p u, on all ranks.
    Matrix
    probe(ConstView u) const;

    /// Delivers the step after the #n_delivered ones. The columns of the @p
    /// state are u and, in a second-order run, v.
    void
    deliver(ConstView probe_values, ConstView state);

    std::size_t n_delivered = 0;

    /// The first time that was delivered with an error beyond the accuracy.
    double first_doubtful_time = infinity;

    /// The state at the final time, once that is delivered.
    Matrix last_state;

    /// The weights of the probes, as rows on the first space rank.
    const SparseMatrix probe_rows;

  private:
    bool
    is_wanted(std::size_t step) const;

    const AdaptiveRun &run;
    std::size_t n_unwatched_steps = EarlierSolves().n_unwatched_steps;
    FeedbackWatch watch{run, false, n_unwatched_steps};
  };
} // namespace ParaDiag::internal
