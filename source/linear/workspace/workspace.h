#pragma once

#include "linear/krylov/reduced_space.h"
#include "linear/krylov/spectrum.h"
#include "linear/workspace/reuse.h"
#include "space/scaling/fields.h"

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

    /// Collective. A run that has thrown may have left the ranks with different
    /// spaces.
    void
    begin_run()
    {
      if (grid.all(!std::exchange(is_in_run, true)))
        return;
      drop_space();
      reuse = Reuse(n_rows);
    }

    void
    end_run(const std::size_t n_steps)
    {
      reuse.count(n_steps);
      is_in_run = false;
    }

    void
    drop_space()
    {
      space.reset();
      kept_sigma = 0;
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

    /// If that is kept for the next run, the sigma that it has been judged
    /// with; otherwise 0.
    double kept_sigma = 0;
    Reuse reuse{n_rows};

  private:
    bool is_in_run = false;
  };
} // namespace ParaDiag::internal
