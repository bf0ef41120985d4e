#pragma once

#include <atomic>
#include <cstddef>

namespace ParaDiag::internal
{
  /// What one evaluation of the nonlinear terms takes on the busiest rank.
  struct TermWork
  {
    unsigned int n_callbacks = 0;
    double law_operations = 0;
  };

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

    /// Evaluations of the user's nonlinear terms, and of their Jacobians.
    std::atomic<std::size_t> n_evaluations{0}, n_jacobians{0};

    /// The dense algebra of projections, in the units of the CostModel.
    double basis_work = 0;
  };
} // namespace ParaDiag::internal
