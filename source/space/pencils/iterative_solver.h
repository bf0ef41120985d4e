#pragma once

#include "base/linalg/belos.h"

#include <paradiag/exceptions.h>
#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
  /// Restarts a Krylov method from the true residual, until that is small
  /// enough, is rounding, or has stopped falling.
  struct RestartedIteration
  {
    /// Overwrites @p b with the solution, to a relative residual of @p accuracy
    /// or to rounding. Returns what to throw if the method stalls.
    std::optional<NoConvergence>
    solve(View b, double accuracy) const;

    const char *name;
    const Communicator &space;

    /// A matrix whose entries are at most about one.
    LinearMap matrix;

    /// Improves x towards a residual of the norm `goal`, and returns the number
    /// of iterations. It may overwrite the residual r.
    std::function<unsigned int(View x, View r, double goal)> cycle;

    /// A cycle that keeps more of the residual has stalled. Slower ones would
    /// not reach rounding within the iterations.
    double slowest_rate = 0.95;

    /// A relative residual at which it may always stall, and the columns that
    /// make one vector.
    double tolerable = 0;
    std::size_t width = 1;
  };

  /**
   * Preconditioned CG or GMRES, restarted from the true residual. It throws
   * NoConvergence, on all ranks, rather than return less than was asked for.
   */
  class IterativeSolver : public Factorization<double>
  {
  public:
    /// The vectors that a solve holds, for estimates of memory: GMRES's cycle
    /// and its copies.
    static constexpr std::size_t n_vectors = 40;

    /// Both maps must throw on all ranks or on none. The @p magnitudes of the
    /// rows weight the residual.
    IterativeSolver(Communicator space,
                    LinearMap matrix,
                    LinearMap preconditioner,
                    const std::vector<double> &magnitudes,
                    bool symmetric);

    void
    solve(const View x) const override
    {
      solve_roughly(x, 0);
    }

    void
    solve_roughly(View x, double accuracy) const override;

    /// The preconditioner as it was given; it takes contiguous blocks.
    const LinearMap preconditioner;

  private:
    /// Adds to the weighted @p x a correction that reduces the weighted
    /// residual @p r to about the @p goal, and returns the number of
    /// iterations.
    unsigned int
    cycle(View x, View r, double goal) const;

    /// y = left * matrix * right * x
    void
    apply(ConstView x, View y) const;

    const Communicator space;
    const LinearMap matrix;

    /// The system is left * matrix * right, whose entries are at most about
    /// one.
    std::vector<double> left, right, inverse_left, inverse_right;

    /// A symmetric system is solved by CG until that fails, and then by GMRES.
    mutable bool uses_cg;
  };
} // namespace ParaDiag::internal
