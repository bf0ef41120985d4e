#pragma once

#include "nonlinear/solvers/augmented_load.h"
#include "problem/load/extra_terms.h"

namespace ParaDiag::internal
{
  /// Estimates the residual R of a nonlinear window from a few products R
  /// omega. The first columns of omega are random, and tell its size. The
  /// others sum it over parts of the window, and tell what of it adds up.
  class WindowSketch
  {
  public:
    WindowSketch(const WindowOperator &lhs, const Window &window);

    /// R omega, for as many columns as there are of the @p terms times
    /// #term_omegas. They are what the operator on the @p left leaves out.
    Matrix
    residual(const WindowOperator &left,
             const AugmentedLoad &load,
             const Solution &x,
             ConstView terms) const;

    /// A residual in factors that has about the whole sketch @p r.
    Solution
    low_rank_residual(Matrix r) const;

    static constexpr std::size_t n_random = 4, n_parts = 4;

    /// omega, and what multiplies each part of the terms in R omega.
    const Matrix omega;
    std::vector<Matrix> term_omegas;
  };
} // namespace ParaDiag::internal
