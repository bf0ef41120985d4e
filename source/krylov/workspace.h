#pragma once

#include "krylov/fields.h"
#include "krylov/reduced_space.h"
#include "krylov/spectrum.h"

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

    /// The rows of all ranks, and the most rows and bytes of a factorisation on
    /// any one.
    const std::size_t n_rows;
    const double max_local_rows, factorization_bytes;

    SolverCache solvers;
    std::optional<Spectrum> spectrum;

    /// Set if the pencil is made of matrices that are known.
    std::optional<Fields> fields;

    /// The space of the last projection, as long as a later one can use it.
    std::optional<ReducedSpace> space;

    /// While this is set, the runs have about the same loads, and go on with
    /// each other's Krylov space.
    bool keeps_space = false;

    /// The shift of the Krylov space that is kept, or 0.
    double kept_sigma = 0;
  };
} // namespace ParaDiag::internal
