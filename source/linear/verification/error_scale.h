#pragma once

#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// Makes errors relative, as the promise measures them: to the smaller of the
  /// run's largest state and its largest change.
  class ErrorScale
  {
  public:
    /// An error below the last digit of the state meets any @p goal.
    ErrorScale(const PeakNorms &peaks, const double goal)
    {
      for (const auto norm : {&Norms::l2, &Norms::max})
      {
        const double promised = std::min(peaks.state.*norm, peaks.change.*norm);
        size.*norm = std::max(promised, epsilon * peaks.state.*norm / goal);
        is_floored = is_floored || size.*norm > promised;
      }
    }

    double
    operator()(const Norms error) const
    {
      return std::max(relative(error.l2, size.l2),
                      relative(error.max, size.max));
    }

    Norms size;
    bool is_floored = false;
  };
} // namespace ParaDiag::internal
