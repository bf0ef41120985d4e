#pragma once

#include "base/linalg/belos.h"

#include <paradiag/exceptions.h>
#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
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
    /// Turns a weighted residual into a weighted correction, and returns the
    /// number of iterations.
    unsigned int
    cycle(View r, double reduction) const;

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

  /// The relative residual at which rounding may stall a solver, for a matrix
  /// of entries near one and a solution @p growth times as long as its load.
  double
  tolerable_residual(double growth);

  /// Whether to give up after a cycle that took the residual from @p before to
  /// @p residual.
  bool
  has_stalled(unsigned int n_iterations, double residual, double before);

  /// What is thrown if a solver of this @p name gets no further.
  NoConvergence
  stall(const char *name,
        unsigned int n_iterations,
        double residual,
        double goal);
} // namespace ParaDiag::internal
