#pragma once

#include "krylov/spectrum.h"
#include "problem/damping.h"

#include <optional>

namespace ParaDiag::internal
{
  /// A pencil on a grid of ranks, with what is worth keeping from solve to
  /// solve.
  struct Workspace
  {
    Workspace(const Pencil &pencil, const Grid &ranks)
      : grid(ranks)
      , n_rows(grid.space.offsets(pencil.local_size()).back())
      , max_local_rows(grid.max(static_cast<double>(pencil.local_size())))
      , factorization_bytes(grid.max(
          static_cast<double>(pencil.properties().factorization_bytes)))
      , solvers(pencil, grid.space)
    {
    }

    const Grid grid;

    /// The same on all ranks.
    const std::size_t n_rows;
    const double max_local_rows, factorization_bytes;

    SolverCache solvers;
    std::optional<Spectrum> spectrum;
  };

  /// What a damping matrix adds to a Workspace.
  struct DampedWorkspace
  {
    DampedWorkspace(std::shared_ptr<const MatrixFamily> family,
                    const Grid &grid,
                    const SchemeRules &rules,
                    const double step_size,
                    const double run_length)
      : pencil(std::move(family), rules, step_size, run_length)
      , workspace(pencil, grid)
    {
    }

    const DampedPencil pencil;
    const WindowEquation equation = pencil.equation();
    Workspace workspace;
  };
} // namespace ParaDiag::internal
