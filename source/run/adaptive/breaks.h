#pragma once

#include "problem/load/inputs.h"

namespace ParaDiag::internal
{
  /// The times at which the inputs of a run are not smooth, ascending.
  struct Breaks
  {
    /// The last times before jumps, to rounding.
    std::vector<double> jumps;

    /// Times around pulses and other fast changes, which long steps might pass
    /// over.
    std::vector<double> marks;
  };

  /**
   * Scans the @p inputs in each of the @p n_steps of their @p forcing, and
   * bisects where they are rough by more than the relative @p accuracy. Throws
   * InvalidInput for a random input. Collective in space.
   */
  Breaks
  find_breaks(const std::vector<Input> &inputs,
              const Forcing &forcing,
              std::size_t n_steps,
              double accuracy);
} // namespace ParaDiag::internal
