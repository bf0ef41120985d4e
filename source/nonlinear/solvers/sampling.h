#pragma once

#include "base/linalg/decompositions.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /**
   * Chooses the columns of a window at which a term is evaluated, and how the
   * others follow from those. They are such that many smooth functions of the
   * state and the time are interpolated well, so they crowd where a load has
   * been switched. A poor choice costs only time.
   */
  class Sampling
  {
  public:
    Sampling(const WindowOperator &lhs,
             const Window &window,
             const std::vector<double> &nodes);

    /// The columns for the iterate @p x, which may be null, and a relative @p
    /// accuracy.
    Skeleton
    choose(const Solution *x, double accuracy) const;

    /// From now on these functions of the column are to be interpolated too.
    void
    include(ConstView time_factors);

  private:
    const WindowOperator &lhs;

    /// The times of the columns, from 0 to 1.
    Matrix times;
    Matrix included;
  };
} // namespace ParaDiag::internal
