#pragma once

#include "problem/unknowns/raw_matrices.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// The rows that the user has condensed or eliminated in the matrices before
  /// handing them over, as declared or as read from the entries.
  struct EliminatedRows
  {
    /// Throws if it is to detect, and the evidence conflicts.
    EliminatedRows(const RawMatrices &raw,
                   const std::vector<bool> &is_free,
                   Matrices declared);

    /// For each matrix of RawMatrices::all(), the hanging or periodic rows that
    /// were condensed away. Their diagonal entries are no part of the problem.
    std::vector<std::vector<bool>> is_placeholder;

    /// The rows whose values can no longer reach their neighbours.
    std::vector<bool> is_cut_off;

    /// What the matrices were found to be, for Report::matrices.
    std::string finding = "raw";
  };
} // namespace ParaDiag::internal
