#pragma once

#include "problem/raw_matrices.h"

#include <array>

namespace ParaDiag::internal
{
  /// What the user has done to the matrices already, for each local row.
  struct Elimination
  {
    /// Throws if the entries leave open whether a matrix is condensed.
    Elimination(const RawMatrices &raw, const std::vector<bool> &is_free);

    /// For M and for A, the hanging or periodic rows that were condensed away.
    /// Their diagonal entries are no part of the problem.
    std::array<std::vector<bool>, 2> is_placeholder;

    /// The rows whose values can no longer reach their neighbours.
    std::vector<bool> is_cut_off;
  };
} // namespace ParaDiag::internal
