#pragma once

#include "base/parallel/grid.h"

#include <paradiag/settings.h>

#include <string>

namespace ParaDiag::internal
{
  /// The tightest limit in bytes of the control groups that the file @p list
  /// names and of those above them, whose folders are under @p mount.
  double
  control_group_limit(const std::string &list, const std::string &mount);

  /// SolverSettings::memory_limit, or else half of this process's share of the
  /// machine, of its control group or of its address space. Collective.
  std::size_t
  memory_limit(const SolverSettings &settings, const Grid &grid);
} // namespace ParaDiag::internal
