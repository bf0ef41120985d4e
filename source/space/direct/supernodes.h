#pragma once

#include "base/linalg/matrix.h"
#include "base/parallel/grid.h"

#include <vector>

namespace ParaDiag::internal
{
  /// The structure of a triangular factor, as dense blocks of neighbouring
  /// columns.
  struct Supernodes
  {
    std::size_t
    size() const
    {
      return permutation.size();
    }

    std::size_t
    n_supernodes() const
    {
      return first_columns.size() - 1;
    }

    std::size_t
    height(const std::size_t s) const
    {
      return row_starts[s + 1] - row_starts[s];
    }

    std::size_t
    width(const std::size_t s) const
    {
      return first_columns[s + 1] - first_columns[s];
    }

    /// Ascending, from the supernode's own columns on.
    const int *
    rows_of(const std::size_t s) const
    {
      return rows.data() + row_starts[s];
    }

    template <typename Number>
    Block<Number>
    block(const std::size_t s, Number *values) const
    {
      return {values + value_starts[s], height(s), width(s), height(s)};
    }

    /// Fills #groups and #top, for this many threads.
    void
    share_out(unsigned int n_threads);

    std::vector<int> first_columns;
    std::vector<std::size_t> row_starts, value_starts;
    std::vector<int> rows;

    /// The row of the matrix that each row of the factor stands for.
    std::vector<int> permutation;

    /// Independent subtrees of the elimination tree for each thread, and the
    /// supernodes above them. All ranges ascend.
    std::vector<std::vector<Range>> groups{};
    std::vector<Range> top{};
  };
} // namespace ParaDiag::internal
