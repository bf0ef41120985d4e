#pragma once

#include <atomic>
#include <cstddef>

namespace ParaDiag::internal
{
  /// The work of one call of solve() or gradient() on this rank. All its
  /// solvers and callbacks count here, however short their lives.
  struct WorkCounts
  {
    void
    reset()
    {
      n_factorizations = n_solves = n_evaluations = n_jacobians = 0;
      basis_work = 0;
    }

    std::atomic<std::size_t> n_factorizations{0}, n_solves{0};

    /// Calls of the user's nonlinear term, and of its Jacobian.
    std::atomic<std::size_t> n_evaluations{0}, n_jacobians{0};

    /// The dense algebra of projections, in the units of the CostModel.
    double basis_work = 0;
  };
} // namespace ParaDiag::internal
