#pragma once

#include "base/linalg/matrix.h"
#include "base/parallel/grid.h"
#include "run/forward/feedback.h"

#include <paradiag/internal/system.h>

namespace ParaDiag::internal
{
  /// The output of a run, held back until the run has been accepted.
  class Recording
  {
  public:
    /// @p problem has the callbacks that it is for, and states of @p n_rows.
    Recording(const Problem &problem, std::size_t n_rows);

    /// The bytes for @p n_states of those.
    static double
    bytes(const Problem &problem, std::size_t n_rows, std::size_t n_states);

    /// The problem with callbacks that record. It refers to this object.
    Problem
    recorder();

    /// Hands everything over, under a @p watch. Collective.
    void
    replay(const Grid &grid, FeedbackWatch &watch, std::size_t output_interval);

  private:
    struct Step
    {
      double time;
      unsigned int number;

      /// The state and, for output_motion, the velocity.
      Matrix vectors;
    };

    const Problem &problem;
    const std::size_t n_rows;
    std::vector<Step> steps;

    /// The times and the values of each probe.
    std::vector<std::vector<std::pair<double, double>>> readings;
  };
} // namespace ParaDiag::internal
