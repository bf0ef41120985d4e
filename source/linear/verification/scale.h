#pragma once

#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// Turns errors into the measure of the promise.
  class Scale
  {
  public:
    /// An error below the last digit of the state meets any @p goal.
    Scale(const Extent &extent, const double goal)
    {
      for (const auto norm : {&Magnitude::l2, &Magnitude::max})
      {
        const double promised =
          std::min(extent.state.*norm, extent.change.*norm);
        size.*norm = std::max(promised, epsilon * extent.state.*norm / goal);
        is_floored = is_floored || size.*norm > promised;
      }
    }

    double
    operator()(const Magnitude error) const
    {
      return std::max(relative(error.l2, size.l2),
                      relative(error.max, size.max));
    }

    Magnitude size;
    bool is_floored = false;
  };
} // namespace ParaDiag::internal
