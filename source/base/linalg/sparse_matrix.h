#pragma once

#include <paradiag/internal/system.h>

#include "base/linalg/matrix.h"
#include "base/linalg/partition.h"

namespace ParaDiag::internal
{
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
    /// The entries of local row @p i are those from start(i) to start(i + 1),
    /// by ascending column.
    std::size_t
    start(const std::size_t i) const
    {
      return starts[i];
    }

    std::size_t
    row_length(const std::size_t i) const
    {
      return starts[i + 1] - starts[i];
    }

    /// The global column of entry @p k.
    Index
    column(const std::size_t k) const
    {
      const std::size_t j = local_columns[k];
      return j < n_owned ? first_owned + static_cast<Index>(j) :
                           ghosts[j - n_owned];
    }

    const std::vector<double> &
    values() const
    {
      return numbers;
    }

    /// The entry of local row @p i in global column @p j, or zero.
    double
    entry(std::size_t i, Index j) const;

    /// A copy of this rank's rows.
    SparseRows
    local_rows() const;

    /// y = factor * this * x
    void
    apply(ConstView x, View y, double factor = 1) const;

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

    SparseMatrix
    scaled(const double factor) const
    {
      SparseMatrix result = *this;
      for (double &number : result.numbers)
        number *= factor;
      return result;
    }

    /// this + factor * other
    SparseMatrix
    plus(double factor, const SparseMatrix &other) const;

    /// this * right
    SparseMatrix
    times(const SparseMatrix &right) const;

    /// Whether it is symmetric up to the rounding errors of assembly.
    bool
    is_symmetric() const;

  private:
    /// The place of the global column @p j among the #ghosts.
    Index
    ghost_number(const Index j) const
    {
      return std::lower_bound(ghosts.begin(), ghosts.end(), j) - ghosts.begin();
    }

    /// Fills #diagonals, #gaps and #occupied_rows.
    void
    sort_out_rows();

    /// add_to() if this @p adds. Otherwise apply(), but for the rows without
    /// entries.
    template <bool adds>
    void
    multiply(double factor, ConstView x, View y) const;

    /// The same for the occupied rows and an @p x with its ghosts: one column,
    /// or up to @p width.
    template <bool adds>
    void
    multiply_column(double factor, const double *x, double *y) const;
    template <bool adds, std::size_t width, typename Set>
    void
    multiply_block(Set set, double factor, ConstView x, View y) const;

    /// This rank's rows of the transpose. They are sorted, since the ranks and
    /// their rows are.
    SparseRows
    transposed_rows() const;

    /// The rows of @p x that this rank owns, then those of its ghosts.
    ConstView
    with_ghosts(ConstView x, Matrix &storage) const;

    /// The rows of @p right that this rank's ghost columns refer to.
    SparseRows
    ghost_rows(const SparseMatrix &right) const;

    Partition rows, columns;
    Index first_owned = 0;
    std::size_t n_owned = 0;
    std::vector<std::size_t> starts{0};
    std::vector<double> numbers;

    /// The columns of the entries as rows of with_ghosts().
    std::vector<std::uint32_t> local_columns;

    /// Runs of rows with one entry each, in neighbouring columns, as the first
    /// row and the length. The maps between all unknowns and the free ones are
    /// mostly such.
    std::vector<std::pair<std::size_t, std::size_t>> diagonals;

    /// Runs of rows without entries.
    std::vector<std::pair<std::size_t, std::size_t>> gaps;

    /// All other rows.
    std::vector<std::size_t> occupied_rows;

    std::vector<Index> ghosts;
    std::vector<std::size_t> ghosts_per_rank;

    /// The owned columns that each other rank has as ghosts.
    std::vector<std::vector<Index>> wanted;
  };
} // namespace ParaDiag::internal
