#pragma once

#include "linalg/matrix.h"
#include "parallel/grid.h"

namespace ParaDiag::internal
{
  /// The arrays of a supernodal cholmod_factor, which must outlive this view.
  struct Supernodes
  {
    std::size_t
    size() const
    {
      return first_columns[n_supernodes];
    }
    std::size_t
    height(const std::size_t s) const
    {
      return row_starts[s + 1] - row_starts[s];
    }

    /// Ascending, from the supernode's own columns on.
    const int *
    rows_of(const std::size_t s) const
    {
      return rows + row_starts[s];
    }

    template <typename Number>
    Block<Number>
    block(const std::size_t s, Number *values) const
    {
      return {values + value_starts[s], height(s),
              static_cast<std::size_t>(first_columns[s + 1] - first_columns[s]),
              height(s)};
    }

    std::size_t n_supernodes;
    const int *first_columns;
    const int *row_starts;
    const int *value_starts;
    const int *rows;
    const int *permutation;
  };

  /**
   * Triangular solves with a supernodal Cholesky factor in CHOLMOD's layout.
   * CHOLMOD's own call BLAS four times for each of thousands of small
   * supernodes, on one thread. These run near the speed of memory, and give
   * independent subtrees of the elimination tree to different threads.
   */
  class SupernodalSolve
  {
  public:
    SupernodalSolve(const Supernodes &structure, unsigned int n_threads);

    /// x = (L L^T)^-1 x, for a factor with this structure and the given @p
    /// values.
    void
    solve(const double *values, View x) const;

  private:
    /// Deals out subtrees to @p n_groups groups, and leaves the rest as the
    /// top.
    void
    split_tree(unsigned int n_groups);

    /// Gives each group a private copy of the rows of the top, behind the
    /// vector itself.
    void
    redirect_top_rows();

    void
    forward(const std::vector<Range> &supernodes,
            const double *values,
            View y) const;
    void
    backward(const std::vector<Range> &supernodes,
             const double *values,
             View y) const;

    const Supernodes l;
    const std::size_t n;
    std::size_t tallest = 0;

    /// Ranges of supernodes, ascending.
    std::vector<std::vector<Range>> groups;
    std::vector<Range> top;

    std::vector<int> top_columns;

    /// Where the forward solve adds to, for each entry of Supernodes::rows.
    std::vector<int> targets;
  };
} // namespace ParaDiag::internal
