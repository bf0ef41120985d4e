#pragma once

#include "linear/paper/zolotarev_poles.h"
#include "linear/verification/judge.h"

namespace ParaDiag::internal
{
  /// A window equation whose right-hand side is zero after its first few
  /// columns.
  struct CorrectionEquation
  {
    const Window &window;

    /// Those columns, on all time ranks.
    Matrix load;

    /// With the course and the load of the solution that is corrected, which
    /// are the scales of the verdict.
    WindowResidual residual;

    /// The operations that its projected problems may take.
    double work_limit = infinity;
  };

  struct Update
  {
    LowRank factors;
    Counts counts;

    /// Whether it was given up, and has no factors.
    bool is_abandoned = false;
  };

  // The solvers for such an equation, from Section 2.1 of Kressner, Massei and
  // Zhu. Each holds about as many vectors as its capacity, and the caller has
  // the sum judged.

  /// The rational Krylov subspace method, with a basis in space and one in
  /// time. It returns the best it has, unless it passes the work limit.
  Update
  solve_by_rksm(const Judge &judge,
                const SolverSettings &settings,
                CorrectionEquation equation,
                Interval spectrum,
                std::size_t capacity);

  /// Factored ADI, which has no projected problems. It gives up if it gains
  /// little.
  Update
  solve_by_adi(const Judge &judge,
               const SolverSettings &settings,
               CorrectionEquation equation,
               Interval spectrum,
               std::size_t capacity);
} // namespace ParaDiag::internal
