#pragma once

#include "verification/error_estimator.h"

namespace ParaDiag::internal
{
  struct Verdict
  {
    /// The paper's Res.
    double residual = infinity;

    /// The estimated error of the run if all its windows were like this one,
    /// relative to its largest state.
    double error = infinity;

    /// The factor by which the worse of the two misses its goal.
    double excess = infinity;

    /// Whether the promise is kept all the same, should the method get no
    /// further.
    bool tolerable = false;

    /// Of the run up to the end of this window.
    Magnitude largest_state;

    bool
    passed() const
    {
      return excess <= 1;
    }
  };

  /// Holds estimates against a tolerance.
  struct Verifier
  {
    Verdict
    judge(const Window &window,
          const Defects &defects,
          const Profile &states,
          double load_norm) const;

    /// The Verdict::excess of ErrorEstimator::typical_rounding_error().
    double
    rounding_excess(const Window &window) const;

    /// That of ErrorEstimator::restart_error().
    double
    restart_excess(const Window &window) const;

    const ErrorEstimator &estimator;
    const double tolerance;
  };
} // namespace ParaDiag::internal
