#pragma once

#include "linear/krylov/reduced_space.h"
#include "linear/krylov/spectrum.h"
#include "linear/workspace/reuse.h"
#include "space/scaling/fields.h"
#include "time/window/run_shape.h"
#include "time/window/window.h"

#include <optional>
#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// A pencil (M, A) on a grid of ranks, with what is worth keeping from solve
  /// to solve: its factorisations, its spectrum and the last basis.
  struct Workspace
  {
    Workspace(
      const Pencil &pencil,
      const Grid &ranks,
      std::shared_ptr<WorkCounts> counts = std::make_shared<WorkCounts>())
      : grid(ranks)
      , n_rows(grid.space.offsets(pencil.local_size()).back())
      , max_local_rows(grid.max(static_cast<double>(pencil.local_size())))
      , factorization_bytes(grid.max(
          static_cast<double>(pencil.properties().factorization_bytes)))
      , solvers(pencil, grid.space, std::move(counts))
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
      reuse = Reuse(costs);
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

    /// Writes the work so far, of all time ranks, into the @p report.
    void
    report_work(Report &report) const
    {
      report.n_factorizations = grid.count(solvers.counts->n_factorizations);
      report.n_solves = grid.count(solvers.counts->n_solves);
      report.n_evaluations = grid.count(solvers.counts->n_evaluations);
      report.n_jacobians = solvers.counts->n_jacobians;
    }

    const Grid grid;

    /// The rows of all ranks, and the most rows and bytes of a factorisation on
    /// any one.
    const std::size_t n_rows;
    const double max_local_rows, factorization_bytes;

    SolverCache solvers;
    const CostModel costs{solvers.pencil, grid};
    std::optional<Spectrum> spectrum;

    /// Set if the pencil is made of matrices that are known.
    std::optional<Fields> fields;

    /// The space of the last projection, as long as a later one can use it.
    std::optional<ReducedSpace> space;

    /// If that is kept for the next run, the sigma that it has been judged
    /// with; otherwise 0.
    double kept_sigma = 0;
    Reuse reuse{costs};

  private:
    bool is_in_run = false;
  };

  /// The steps that a solver is made for: the pencil with what it keeps, the
  /// left-hand side of their windows, and the settings.
  struct SolverContext
  {
    /// With a damping matrix, these two are extended.
    Workspace &workspace;
    const WindowOperator &lhs;

    const SolverSettings &settings;
    RunShape run;
  };
} // namespace ParaDiag::internal
