#pragma once

#include "linear/paper/zolotarev_poles.h"
#include "linear/verification/judge.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// The equation M D B1^T + A D B2^T = G for the correction D that turns a
  /// solution with circulant matrices in time into the true one (Algorithm 2 of
  /// the paper). G is zero after its first few columns, so D has low rank.
  struct CorrectionEquation
  {
    const Window &window;

    /// Those columns, on all time ranks.
    Matrix load;

    /// With the norms of the steps and the load of the solution that is
    /// corrected, which are the scales of the verdict.
    WindowResidual residual;

    /// The operations that its projected problems may take.
    double work_limit = infinity;

    const Judge &judge;
    const SolverSettings &settings;

    /// The extreme eigenvalues of the pencil, for the poles.
    Interval spectrum;

    /// About the most vectors that a solver may hold.
    std::size_t capacity = 0;
  };

  /// The correction to a circulant solution in low-rank factors, with the
  /// iterations and the basis sizes that finding it has taken.
  struct LowRankCorrection
  {
    LowRank factors;
    WindowCounts counts;

    /// Whether it was given up, and has no factors.
    bool is_abandoned = false;
  };

  /// A solver that stalls after reducing the excess by this factor has done
  /// enough, since the caller's next round goes on from the true residual.
  inline constexpr double useful_gain = 1e-3;

  // The solvers for such an equation, from Section 2.1 of Kressner, Massei and
  // Zhu. The caller has the sum judged.

  /// The rational Krylov subspace method, with a basis in space and one in
  /// time. It returns the best it has, unless it passes the work limit.
  LowRankCorrection
  solve_by_rksm(CorrectionEquation equation);

  /// Factored ADI, which has no projected problems. It gives up if it gains
  /// little.
  LowRankCorrection
  solve_by_adi(CorrectionEquation equation);
} // namespace ParaDiag::internal
