#pragma once

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  /// The size at which each unknown counts as much as the others.
  struct Units
  {
    /// Expresses @p x in these units.
    void
    measure(const View x) const
    {
      if (!is_uniform)
        scale_rows(weights, x);
      magnify(x);
    }

    /// Applies the #magnification alone.
    void
    magnify(const View x) const
    {
      if (!magnification.empty())
        scale_rows(magnification, x);
    }

    /// Turns @p x from these units back into the user's.
    void
    restore(const View x) const
    {
      for (std::size_t j = 0; j < x.n_columns && !is_uniform; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          x(i, j) /= weights[i];
    }

    /// Whether all units are one, on all ranks.
    bool is_uniform = true;

    /// Whether they have been read from a solution, and overrule the inner
    /// product of M.
    bool are_measured = false;

    /// One over each unit, and at most one.
    std::vector<double> weights;

    /// Empty, or Fields::magnification(). It is at least one and only errors
    /// are measured with it, so it can only tighten a goal.
    std::vector<double> magnification{};
  };
} // namespace ParaDiag::internal
