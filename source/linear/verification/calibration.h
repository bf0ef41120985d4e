#pragma once

#include "linear/verification/error_estimator.h"
#include "linear/workspace/workspace.h"

namespace ParaDiag::internal
{
  /// Sets up the estimate of a window's error from its residual. It factorises
  /// M + sigma A, samples the spectrum, and owns the resulting estimator.
  class Calibration : boost::noncopyable
  {
  public:
    /// Factorises M + @p sigma A. Errors are measured in the @p units, raised
    /// as far as needed. Throws NoConvergence if no error can be estimated. A
    /// growth that the probe leaves open is measured only for a named method,
    /// since that costs several plain runs.
    Calibration(const SolverContext &context,
                double sigma,
                const Units &units = {});

    const ErrorEstimator &
    estimator() const
    {
      return *made;
    }

    /// From now on errors are measured with this Fields::magnification().
    void
    magnify(const Units &fields)
    {
      op->units = made->spectrum.units;
      op->units.magnify(fields);
    }

  private:
    std::optional<ShiftInvert> op;
    std::optional<ErrorEstimator> made;
  };
} // namespace ParaDiag::internal
