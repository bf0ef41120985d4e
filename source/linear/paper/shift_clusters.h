#pragma once

// Our addition to Algorithm 1 of Kressner, Massei and Zhu: fewer
// factorisations.

#include "linear/workspace/cost_model.h"
#include "space/shifted/shifted_solver.h"

namespace ParaDiag::internal
{
  /**
   * Solves with A + mu M for many shifts mu that lie in order along a curve.
   * Neighbours share the factorisation of the one in their middle, and iterate
   * on it together, where that is forecast to be cheaper than one for each.
   */
  class ShiftClusters
  {
  public:
    /// Without @p are_allowed, each shift is a cluster of its own.
    ShiftClusters(SolverCache &solvers,
                  const Grid &grid,
                  const bool are_allowed)
      : solvers(solvers)
      , grid(grid)
      , are_allowed(are_allowed)
    {
    }

    bool
    may_pay() const
    {
      return are_allowed && costs.knows_factorization;
    }

    /// Divides the @p shifts into clusters of at most @p longest.
    std::vector<Range>
    divide(const std::vector<Complex> &shifts, std::size_t longest) const;

    /// An order of the @p shifts in which each time rank's share has whole
    /// clusters, and as many as the others.
    std::vector<std::size_t>
    deal_out(const std::vector<Complex> &shifts) const;

    /// Solves for the first columns of @p x, each with its own of the @p
    /// shifts, and returns their number. Where the iteration fails, it leaves
    /// the rest.
    std::size_t
    solve(const Complex *shifts, Block<Complex> x) const;

  private:
    /// Solves for one block on the @p centre's solver. Returns false, with @p x
    /// unchanged, if that does not converge as forecast.
    bool
    iterate(const ShiftedSolver &solver,
            Complex centre,
            const Complex *shifts,
            Block<Complex> x) const;

    SolverCache &solvers;
    const Grid &grid;
    const CostModel costs{solvers.pencil, grid};
    const bool are_allowed;
  };
} // namespace ParaDiag::internal
