#pragma once

#include "problem/load/extra_terms.h"

namespace ParaDiag::internal
{
  /// A sentence on the sign of A if it looks negated, or nothing. It does if a
  /// rough vector would grow beyond all measure during the run. Collective.
  std::string
  sign_warning(const Settings &settings,
               const ExtraTerms &extra,
               const WindowOperator &lhs);
} // namespace ParaDiag::internal
