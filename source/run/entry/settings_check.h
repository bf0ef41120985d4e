#pragma once

#include <paradiag/internal/engine.h>
#include <paradiag/settings.h>

#include "base/parallel/grid.h"

namespace ParaDiag::internal
{
  /// Throws InvalidInput, on all ranks, unless the settings are in range and
  /// the same on all of them.
  void
  check_settings(const SolverSettings &settings, const Grid &grid);
  void
  check_settings(const Settings &settings, const Grid &grid);

  /// Throws InvalidInput, on all ranks, if the few numbers that a run keeps for
  /// each step are more than memory can hold.
  void
  check_step_count(const Settings &settings,
                   const Problem &problem,
                   const Grid &grid);

  /// Throws on all ranks unless @p description is the same on all. @p name says
  /// of what.
  void
  check_same(const Grid &grid,
             const std::string &description,
             const std::string &name);

  /// Throws InvalidInput unless the scheme of the @p settings suits the @p
  /// problem. Not collective.
  void
  check_problem(const Settings &settings,
                const Problem &problem,
                bool has_velocity,
                bool has_damping_matrix);

  /// Throws InvalidInput unless all ranks have the same kinds of callbacks, and
  /// like data of resume().
  void
  check_agreement(const Problem &problem,
                  const RawRestartData &resumed,
                  const Grid &grid);

  /// The Settings::memory_limit that the laws of the @p problem leave. Throws
  /// if that is nothing. Collective.
  std::size_t
  memory_beside_laws(const Settings &settings,
                     const Problem &problem,
                     const Grid &grid);
} // namespace ParaDiag::internal
