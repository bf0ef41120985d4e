#pragma once

#include <paradiag/scheme.h>

#include <map>

namespace ParaDiag::internal
{
  /// The schemes of deal.II's TimeStepping that Scheme has no function for, by
  /// their names there in lower case.
  const std::map<std::string, ButcherTableau> &
  named_tableaus();
} // namespace ParaDiag::internal
