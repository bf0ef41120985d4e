#pragma once

#include <paradiag/internal/system.h>

#include "linalg/matrix.h"
#include "parallel/communicator.h"

namespace ParaDiag::internal
{
  /// Indices dealt out to the ranks of a communicator in contiguous ranges.
  class Partition
  {
  public:
    Partition() = default;

    Partition(const Communicator &communicator, const std::size_t local_size)
      : ranks(communicator)
      , offsets(communicator.offsets(local_size))
    {
    }

    const Communicator &
    communicator() const
    {
      return ranks;
    }
    Index
    first() const
    {
      return offsets[ranks.rank()];
    }
    std::size_t
    size_on(const unsigned int rank) const
    {
      return offsets[rank + 1] - offsets[rank];
    }
    std::size_t
    local_size() const
    {
      return size_on(ranks.rank());
    }
    Index
    global_size() const
    {
      return offsets.back();
    }
    bool
    owns(const Index i) const
    {
      return i >= first() && i < offsets[ranks.rank() + 1];
    }

    std::size_t
    owner(const Index i) const
    {
      return std::upper_bound(offsets.begin(), offsets.end(), i) -
             offsets.begin() - 1;
    }

  private:
    Communicator ranks;
    std::vector<Index> offsets{0, 0};
  };

  /// A sparse matrix whose rows are distributed. All functions that compute are
  /// collective.
  class SparseMatrix
  {
  public:
    SparseMatrix() = default;

    /// Sorts the rows of @p entries, sums repeated entries and drops zeros.
    SparseMatrix(Partition row_ranges,
                 Partition column_ranges,
                 SparseRows entries);

    const Partition &
    row_partition() const
    {
      return rows;
    }
    const Partition &
    column_partition() const
    {
      return columns;
    }
    const SparseRows &
    local_rows() const
    {
      return entries;
    }

    /// y = this * x
    void
    apply(ConstView x, View y) const;

    /// this * x
    Matrix
    product(ConstView x) const;

    /// y += factor * this * x, at the cost of the rows that have entries.
    void
    add_to(double factor, ConstView x, View y) const;

    /// For each entry, that of the vector @p x which it multiplies.
    std::vector<double>
    at_columns(ConstView x) const;

    SparseMatrix
    transposed() const;

    /// this * right
    SparseMatrix
    times(const SparseMatrix &right) const;

    /// Whether it is symmetric up to the rounding errors of assembly.
    bool
    is_symmetric() const;

  private:
    /// add_to() for some of the occupied rows, and @p width columns with their
    /// ghosts.
    template <std::size_t width>
    void
    add_rows(std::size_t first,
             std::size_t count,
             double factor,
             ConstView x,
             View y) const;

    /// Sorted, since the ranks and their rows are.
    SparseRows
    transposed_rows() const;

    /// The rows of @p x that this rank owns, then those of its ghosts.
    ConstView
    with_ghosts(ConstView x, Matrix &storage) const;

    /// The rows of @p right that this rank's ghost columns refer to.
    SparseRows
    ghost_rows(const SparseMatrix &right) const;

    Partition rows, columns;
    SparseRows entries;

    /// The columns of the entries as rows of with_ghosts().
    std::vector<std::uint32_t> local_columns;
    std::vector<std::size_t> occupied_rows;
    std::vector<Index> ghosts;
    std::vector<std::size_t> ghosts_per_rank;

    /// The owned columns that each other rank has as ghosts.
    std::vector<std::vector<Index>> wanted;
  };
} // namespace ParaDiag::internal
