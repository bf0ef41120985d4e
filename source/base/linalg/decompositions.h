#pragma once

// Decompositions of small dense matrices. They throw NoConvergence if the
// matrix is not finite or LAPACK fails.

#include "base/linalg/matrix.h"

#include <optional>

namespace ParaDiag::internal
{
  /// The eigenvalues of a matrix, and its eigenvectors as columns.
  template <typename Number>
  struct Eigensystem
  {
    std::vector<Number> values;
    BasicMatrix<Number> vectors;
  };

  /// The eigensystem of the symmetric part of @p a, largest eigenvalue first.
  Eigensystem<double>
  symmetric_eigensystem(ConstView a);

  /// The eigenvalues, with right eigenvectors of unit length.
  Eigensystem<Complex>
  eigensystem(ConstView a);

  /// The SVD a = left * diag(values) * right, largest value first.
  struct SingularValues
  {
    Matrix left;
    std::vector<double> values;
    Matrix right;
  };

  SingularValues
  svd(ConstView a);

  /**
   * The left singular vectors of @p a, of any width, whose values exceed
   * @p fraction of the largest. Fractions below 1e-7 are lost in rounding.
   */
  Matrix
  dominant_directions(ConstView a, double fraction);

  /// Factors with orthonormal left part that miss no column of @p a by more
  /// than @p threshold.
  LowRank
  truncated_qr(ConstView a,
               double threshold,
               std::vector<std::size_t> *pivots = nullptr);

  /// An interpolative decomposition: a is about a(:, columns) * weights.
  struct Skeleton
  {
    std::vector<std::size_t> columns;
    Matrix weights;
  };

  /// A skeleton of @p a with the accuracy of truncated_qr().
  Skeleton
  skeleton(ConstView a, double threshold);

  /// The inverse; empty if a pivot is zero.
  std::optional<Matrix>
  inverse(ConstView a);

  /// a^-1 b
  ComplexMatrix
  left_divide(Block<const Complex> a, ComplexMatrix b);

  /// The QZ form of two matrices: a = left * first * right^H and b = left *
  /// second * right^H, with first and second upper triangular.
  struct GeneralizedSchur
  {
    ComplexMatrix first, second, left, right;
  };

  GeneralizedSchur
  qz(Block<const Complex> a, Block<const Complex> b);

  /// The solution of h y + y g^T - 2 h y g^T = c, by Schur forms.
  Matrix
  solve_cayley_sylvester(ConstView h, ConstView g, ConstView c);

  /// op_a(a) * op_b(b), with BLAS's letters N, T and C.
  ComplexMatrix
  complex_product(char op_a,
                  Block<const Complex> a,
                  char op_b,
                  Block<const Complex> b);

  void
  conjugate(Block<Complex> x);
} // namespace ParaDiag::internal
