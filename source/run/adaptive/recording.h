#pragma once

#include "run/forward/feedback.h"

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
    replay(const Grid &grid, FeedbackWatch &watch);

  private:
    /// The output of one step, which an adaptive run holds back until it has
    /// been accepted.
    struct Step
    {
      unsigned int number;

      /// The state and, for output_motion, the velocity.
      Matrix vectors;
    };

    const Problem &problem;
    const std::size_t n_rows;
    std::vector<Step> steps;

    /// The values of the probes, step after step.
    std::vector<double> readings;
  };
} // namespace ParaDiag::internal
