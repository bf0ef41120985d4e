#pragma once

#include "base/linalg/sparse_matrix.h"

namespace ParaDiag::internal
{
  /// How many solves are likely to follow an analysis. For many, a better order
  /// of elimination is worth looking for.
  enum class Solves
  {
    few,
    many
  };

  /// This rank's rows of a sparsity pattern, in compressed rows that are sorted
  /// and hold the diagonal.
  struct Pattern
  {
    Partition rows;
    std::vector<Index> starts{0};
    std::vector<Index> columns;

    /// Whether all matrices on the pattern are symmetric.
    bool symmetric = false;

    Solves solves = Solves::few;

    /// The global numbers of those rows whose diagonal entry is zero in all
    /// matrices, as those of a pressure are.
    std::vector<Index> multipliers{};

    /// The place of the diagonal entry of local row @p i.
    std::size_t
    diagonal(const std::size_t i) const
    {
      return std::lower_bound(columns.begin() + starts[i],
                              columns.begin() + starts[i + 1],
                              rows.first() + static_cast<Index>(i)) -
             columns.begin();
    }
  };

  /// The pattern of all @p matrices and the diagonal.
  Pattern
  united(const std::vector<SparseMatrix> &matrices);

  /// Whether @p outer has every entry of @p inner. Collective.
  bool
  contains(const Pattern &outer, const Pattern &inner);

  /// The entries of a matrix on a Pattern.
  template <typename Number>
  using Values = std::vector<Number>;

  /// The matrix of these @p values, without the entries that are zero.
  inline SparseMatrix
  as_matrix(const Pattern &pattern, Values<double> values)
  {
    return {pattern.rows,
            pattern.rows,
            {{pattern.starts.begin(), pattern.starts.end()},
             pattern.columns,
             std::move(values)}};
  }
} // namespace ParaDiag::internal
