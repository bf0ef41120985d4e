#pragma once

#include "linear/verification/error_estimator.h"
#include "linear/workspace/workspace.h"
#include "time/window/run_shape.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// An ErrorEstimator with the factorisation and the probe that it rests on.
  class Calibration : boost::noncopyable
  {
  public:
    /// Factorises M + @p sigma A. Errors are measured in the @p units, raised
    /// as far as needed. Throws NoConvergence if no error can be estimated. A
    /// growth that the probe leaves open is measured only for a named @p
    /// method, since that costs several plain runs.
    Calibration(Workspace &workspace,
                const WindowOperator &lhs,
                const RunShape &run,
                Method method,
                double sigma,
                const Units &units = {});

    const ErrorEstimator &
    estimator() const
    {
      return *made;
    }

    /// From now on errors are measured with this Units::magnification.
    void
    magnify(std::vector<double> factors)
    {
      op->units.magnification = std::move(factors);
    }

  private:
    std::optional<ShiftInvert> op;
    std::optional<ErrorEstimator> made;
  };
} // namespace ParaDiag::internal
