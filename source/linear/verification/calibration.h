#pragma once

#include "linear/verification/error_estimator.h"
#include "linear/workspace/workspace.h"

namespace ParaDiag::internal
{
  /// Makes and owns an ErrorEstimator, with the factorisation of M + sigma A
  /// and the estimate of the spectrum that it needs.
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
