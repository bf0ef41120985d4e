#pragma once

#include "problem/load/extra_terms.h"

namespace ParaDiag::internal
{
  /// Gershgorin's test of a symmetric matrix, up to rounding. Collective in
  /// space.
  bool
  is_dominant(const SparseMatrix &matrix);

  /// Whether a symmetric matrix passes Gershgorin's test or, as a mass matrix
  /// does, is well conditioned in the rows that have entries. Either proves it
  /// semi-definite. Collective in space.
  bool
  is_semidefinite(const CondensedSystem::Varying &part);

  /// Whether it is proven that no step of a run with these @p extra terms
  /// enlarges an error, so that the run needs no ErrorTransport. Collective.
  bool
  is_dissipative(const ExtraTerms &extra, const SchemeRules &rules);
} // namespace ParaDiag::internal
