#pragma once

#include "problem/unknowns/dof_map.h"

// Sufficient tests for a symmetric, semi-definite matrix. They are collective
// in space.

namespace ParaDiag::internal
{
  /// Gershgorin's test of a symmetric matrix, up to rounding.
  bool
  is_dominant(const SparseMatrix &matrix);

  /// That test or, as for a mass matrix, a good condition in the rows that have
  /// entries.
  bool
  is_semidefinite(const DofMap::Varying &part);
} // namespace ParaDiag::internal
