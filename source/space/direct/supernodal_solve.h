#pragma once

#include "space/direct/supernodes.h"

namespace ParaDiag::internal
{
  /// Solves with the sparse triangular factors L and U, whose columns are
  /// stored in dense blocks (supernodes). It runs near the speed of memory, so
  /// that several right-hand sides cost little more than one, and gives
  /// independent subtrees to different threads. cholmod_solve would call BLAS
  /// four times for each of thousands of small blocks, on one thread.
  class SupernodalSolve
  {
  public:
    /// The columns that are solved in one sweep.
    static constexpr std::size_t block_width = 8;

    explicit SupernodalSolve(const Supernodes &structure);

    /// x = (lower upper^T)^-1 x, for the values of two factors with this
    /// structure.
    template <typename Number>
    void
    solve(const Number *lower, const Number *upper, Block<Number> x) const;

    /// The inverse of the permutation.
    std::vector<int> positions;

  private:
    template <std::size_t width, typename Set, typename Number>
    void
    sweep(Set set,
          const Number *lower,
          const Number *upper,
          Block<Number> x) const;

    const Supernodes &l;
    std::size_t tallest = 0;

    /// Each group has a private copy of these rows, behind the vector itself.
    std::vector<int> top_columns;

    /// Where the forward solve adds to, for each entry of Supernodes::rows.
    std::vector<int> targets;
  };
} // namespace ParaDiag::internal
