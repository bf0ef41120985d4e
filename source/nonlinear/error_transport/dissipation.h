#pragma once

#include "problem/load/extra_terms.h"

namespace ParaDiag::internal
{
  /// Whether it is proven that no step of a run with these @p extra terms
  /// enlarges an error, so that the run needs no Shadow. Collective.
  bool
  is_dissipative(const ExtraTerms &extra,
                 const Settings &settings,
                 const Grid &grid);
} // namespace ParaDiag::internal
