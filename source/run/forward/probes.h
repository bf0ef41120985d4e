#pragma once

#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// The weights of the probes on full vectors, checked, as rows on the
  /// first space rank.
  SparseMatrix
  probe_weights(const RunContext &run);

  /// Computes the user's probes, which are weighted sums w . u of the state, at
  /// every step of a solved window, without forming the states. The first space
  /// rank holds the weights w, one in each row.
  class Probes
  {
  public:
    Probes(const RunContext &run, FeedbackWatch &watch);

    /// Hands the probes their values in the steps of the @p window.
    void
    read(const SolvedWindow &window) const;

  private:
    const RunContext &run;
    FeedbackWatch &watch;
    SparseMatrix on_free, on_boundary;

    /// What the inhomogeneities of the constraints add to each probe.
    Matrix constants;
  };
} // namespace ParaDiag::internal
