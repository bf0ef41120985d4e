#pragma once

#include "run/adaptive/resolved_inputs.h"

namespace ParaDiag::internal
{
  /// The longest steps that pass over nothing that the inputs do. A local error
  /// cannot tell that, since it sees the inputs only at the ends of steps.
  class StepLimits
  {
  public:
    StepLimits(const AdaptiveRun &run, const ResolvedInputs &inputs);

    /// The size of a step from the time @p t, at most the @p wanted one.
    double
    allowed(double t, double wanted) const;

    /// The longest step anywhere.
    const double longest;

  private:
    /// A span of time in which no step is longer than #step.
    struct Span
    {
      double start, end, step;
    };

    /// Each list ascends.
    std::vector<std::vector<Span>> lists;
  };
} // namespace ParaDiag::internal
