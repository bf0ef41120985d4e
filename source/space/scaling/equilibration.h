#pragma once

#include "space/direct/direct_solver.h"

namespace ParaDiag::internal
{
  /// Powers of two for the rows and columns of a matrix, which bring the sums
  /// of their magnitudes near one. Pivoting then sees no units.
  struct Equilibration
  {
    /// Collective over the ranks of the @p pattern.
    Equilibration(const Pattern &pattern, const Values<double> &magnitudes);

    std::vector<double> rows, columns;

    /// The product of its row's and its column's factor, for each entry.
    Values<double> entries;

    /// Whether the matrix is not symmetric, and its unknowns differ vastly.
    bool has_mixed_units = false;
  };

  /// Whether some diagonal entry is so much smaller than some other entry that
  /// scaling may matter. Collective.
  bool
  is_badly_scaled(const Pattern &pattern, const Values<double> &magnitudes);
} // namespace ParaDiag::internal
