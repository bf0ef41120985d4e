#pragma once

// Products and sums of blocks, on threads where they are large. Those
// without a Communicator are local to a rank, and no result depends on the
// number of threads.

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

#include <cstdint>

namespace ParaDiag::internal
{
  /// c = factor * a * b + keep * c
  void
  multiply(ConstView a,
           ConstView b,
           View c,
           double factor = 1,
           double keep = 0);

  /// a * b
  Matrix
  product(ConstView a, ConstView b);

  /// a * b, without forming a.
  Matrix
  product(const LowRank &a, ConstView b);

  /// a + left * right, in factors.
  LowRank
  low_rank_sum(const LowRank &a, ConstView left, ConstView right);

  /// a^T * b
  Matrix
  inner_product(ConstView a, ConstView b);

  /// a^T * b, for blocks whose rows are dealt out to the @p ranks.
  Matrix
  inner_product(const Communicator &ranks, ConstView a, ConstView b);

  /// a * b^T
  Matrix
  outer_product(ConstView a, ConstView b);

  /// y += factor * x
  void
  add(double factor, ConstView x, View y);

  /// y = factor * x
  void
  assign(double factor, ConstView x, View y);

  void
  copy(ConstView x, View y);

  void
  set_zero(View x);

  /// Multiplies row i by weights[i]. No weights leave @p x as it is.
  void
  scale_rows(const std::vector<double> &weights, View x);

  /// Multiplies column j by entry j of the row @p weights.
  void
  scale_columns(ConstView weights, View x);

  /// factor * x
  Matrix
  scaled(double factor, ConstView x);

  /// a - b
  Matrix
  difference(ConstView a, ConstView b);

  /// One over each of the @p magnitudes, and one where that is zero.
  std::vector<double>
  reciprocals(std::vector<double> magnitudes);

  Matrix
  transposed(ConstView x);

  Matrix
  identity(std::size_t n);

  Matrix
  ones(std::size_t n_rows, std::size_t n_columns);

  /// The column @p x, @p count times, for add(), assign() and copy() to read.
  inline ConstView
  repeated(const ConstView x, const std::size_t count)
  {
    return {x.data, x.n_rows, count, 0};
  }

  /// @p x in the upper left corner of a zero matrix.
  Matrix
  padded(ConstView x, std::size_t n_rows, std::size_t n_columns);

  /// The mean of the columns of @p x.
  Matrix
  mean_of(ConstView x);

  /// [a b]
  Matrix
  side_by_side(ConstView a, ConstView b);

  /// [a; b]
  Matrix
  stacked(ConstView a, ConstView b);

  /// [0; x], with @p n_rows.
  Matrix
  below(ConstView x, std::size_t n_rows);

  double
  dot(const double *x, const double *y, std::size_t n);

  /// The sum of all squared entries.
  double
  squared_norm(ConstView x);

  /// The Euclidean norm of a block whose rows are dealt out to the @p ranks.
  double
  global_norm(const Communicator &ranks, ConstView x);

  /// The global_norm() of each column.
  std::vector<double>
  column_norms(const Communicator &ranks, ConstView x);

  /// The largest magnitude of an entry; infinite if one is not finite.
  double
  max_norm(ConstView x);

  /// The same for the column @p x, with each entry times its weight.
  double
  max_norm(const double *weights, ConstView x);

  inline bool
  is_finite(const ConstView x)
  {
    return max_norm(x) < infinity;
  }

  /// Whether @p x is finite on all @p ranks, which are a Communicator or a
  /// Grid.
  template <typename Ranks>
  bool
  is_finite(const Ranks &ranks, const ConstView x)
  {
    return ranks.all(is_finite(x));
  }

  /// The index of the first entry that is not finite, or @p n.
  std::size_t
  first_non_finite(const double *x, std::size_t n);

  /**
   * Entries of mean 0 and variance 1 that depend only on @p seed, the column
   * and the global row, so that every layout of the ranks sees the same matrix.
   */
  Matrix
  random_matrix(std::size_t n_rows,
                std::size_t n_columns,
                std::uint64_t seed,
                std::uint64_t first_row = 0);

  /// This rank's rows of a random_matrix() that is dealt out to the @p ranks.
  Matrix
  random_vectors(const Communicator &ranks,
                 std::size_t local_size,
                 std::size_t count,
                 std::uint64_t seed);

  void
  scale_by(Complex factor, Block<Complex> x);

  /// The real parts of the columns of @p x, then their imaginary parts.
  Matrix
  split(Block<const Complex> x);

  Matrix
  real_part(Block<const Complex> x);

  /// The inverse of split().
  void
  join(ConstView parts, Block<Complex> x);

  ComplexMatrix
  to_complex(ConstView x);
} // namespace ParaDiag::internal
