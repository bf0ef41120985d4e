#pragma once

#include "space/pencils/multigrid.h"

namespace ParaDiag::internal
{
  /// Throws InvalidInput if this build lacks @p backend.
  void
  check_backend(Backend backend);

  /// A sparsity pattern with the back end that has been chosen for it: a direct
  /// solver that has ordered it, or multigrid. Making one is collective.
  struct PatternAnalysis
  {
    PatternAnalysis(Pattern pattern,
                    SolverSettings given,
                    Matrix near_null_space,
                    std::optional<SparseMatrix> places);

    const Pattern entries;
    const SolverSettings settings;
    const Matrix modes;

    /// Either the solver or the multigrid is set, unless there are no rows.
    std::unique_ptr<DirectSolver> solver;
    std::unique_ptr<const Multigrid> multigrid;

    /// The one that has been chosen, if there are rows.
    Backend backend = Backend::automatic;

    /// A line for Report::notes if the back end is not the usual one.
    std::string remark;

    const std::optional<SparseMatrix> selection;
  };
} // namespace ParaDiag::internal
