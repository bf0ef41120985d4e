#pragma once

#include "krylov/poles.h"
#include "methods/methods.h"

namespace ParaDiag::internal
{
  /// A window equation whose right-hand side is zero after its first few
  /// columns.
  struct CorrectionEquation
  {
    const Window &window;

    /// Those columns, on all time ranks.
    Matrix load;

    /// Of the solution that is corrected, and of its right-hand side: the
    /// scales of the verdict.
    Course course;
    double load_norm = 0;

    /// The operations that its projected problems may take.
    double work_limit = infinity;
  };

  struct Correction
  {
    LowRank factors;
    Counts counts;

    /// Whether it was given up for its cost, and has no factors.
    bool is_abandoned = false;
  };

  /**
   * The rational Krylov subspace method with a basis in space and one in time,
   * Section 2.1 of Kressner, Massei and Zhu. Returns the best it has, also when
   * the basis is full: the caller verifies the sum.
   */
  Correction
  solve_by_rksm(const Verifier &verifier,
                const SolverSettings &settings,
                const CorrectionEquation &equation,
                Interval spectrum,
                std::size_t capacity);
} // namespace ParaDiag::internal
