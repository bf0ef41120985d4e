#pragma once

#include "verification/error_estimator.h"

namespace ParaDiag::internal
{
  struct Verdict
  {
    /// The error is that of the run if all its windows were like this one.
    Accuracy accuracy{infinity, infinity};

    /// The factor by which the residual or the error misses its goal.
    double excess = infinity;

    /// Whether the promise is kept all the same, should the method get no
    /// further.
    bool tolerable = false;

    /// Of the run up to the end of this window.
    Extent extent;

    bool
    passed() const
    {
      return excess <= 1;
    }
  };

  struct Comparison
  {
    Verdict verdict;

    /// In which every unknown changes about as much as the others.
    Units units;
  };

  /// Holds estimates against a tolerance.
  struct Verifier
  {
    Verdict
    judge(const Window &window,
          const Defects &defects,
          const Course &course,
          double load_norm) const;

    /**
     * For a window on which the estimate was too high: takes the plain steps,
     * and judges by the distance from them, and by their own rounding.
     */
    Comparison
    compare(const Window &window, const Solution &solution) const;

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
