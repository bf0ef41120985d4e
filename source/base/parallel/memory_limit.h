#pragma once

#include "base/parallel/grid.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// SolverSettings::memory_limit, or else half of this process's share of the
  /// machine, of its control group or of its address space. Collective.
  std::size_t
  memory_limit(const SolverSettings &settings, const Grid &grid);
} // namespace ParaDiag::internal
