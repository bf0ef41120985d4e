#include "base/linalg/decompositions.h"

#include "base/linalg/dense.h"
#include "base/linalg/fortran.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    void
    check(const char *routine, const int info)
    {
      if (info != 0)
        break_down("LAPACK's ", routine, " failed with code ", info,
                   " on a projected problem. Use Method::sequential.");
    }

    void
    check_finite(const ConstView a)
    {
      if (!std::isfinite(max_norm(a)))
        break_down("A projected problem overflowed. If the scheme is "
                   "unstable for this step size, take "
                   "more steps; otherwise rescale the unknowns or use "
                   "Method::sequential.");
    }

    /// The complex Schur form a = vectors * triangle * vectors^H.
    struct Schur
    {
      ComplexMatrix triangle, vectors;
    };

    Schur
    schur(const ConstView a)
    {
      check_finite(a);
      Schur result{to_complex(a), ComplexMatrix(a.n_rows, a.n_rows)};
      const int n = to_int(a.n_rows);
      const int work_size = 64 * n;
      std::vector<Complex> values(n);
      std::vector<Complex> work(work_size);
      std::vector<double> real_work(n);
      int n_sorted = 0;
      int info = 0;
      zgees_("V", "N", nullptr, &n, result.triangle.column(0), &n, &n_sorted,
             values.data(), result.vectors.column(0), &n, work.data(),
             &work_size, real_work.data(), nullptr, &info, 1, 1);
      check("zgees", info);
      return result;
    }
  } // namespace

  Eigensystem<double>
  symmetric_eigensystem(const ConstView a)
  {
    check_finite(a);
    const std::size_t size = a.n_rows;
    Eigensystem<double> result{std::vector<double>(size), Matrix(size, size)};
    if (size == 0)
      return result;

    // Negated, so that LAPACK's ascending order is the descending one.
    for (std::size_t j = 0; j < size; ++j)
      for (std::size_t i = 0; i < size; ++i)
        result.vectors(i, j) = -(a(i, j) + a(j, i)) / 2;
    const int n = to_int(size);
    const int work_size = to_int(1 + 64 * size + 2 * size * size);
    const int index_size = 3 + 5 * n;
    std::vector<double> work(work_size);
    std::vector<int> indices(index_size);
    int info = 0;
    dsyevd_("V", "L", &n, result.vectors.column(0), &n, result.values.data(),
            work.data(), &work_size, indices.data(), &index_size, &info, 1, 1);
    check("dsyevd", info);
    for (double &value : result.values)
      value = -value;
    return result;
  }

  Eigensystem<Complex>
  eigensystem(const ConstView a)
  {
    check_finite(a);
    Eigensystem<Complex> result{std::vector<Complex>(a.n_rows),
                                ComplexMatrix(a.n_rows, a.n_rows)};
    if (a.n_rows == 0)
      return result;
    ComplexMatrix matrix = to_complex(a);
    const int n = to_int(a.n_rows);
    const int work_size = 64 * n;
    std::vector<Complex> work(work_size);
    std::vector<double> real_work(2 * a.n_rows);
    int info = 0;
    zgeev_("N", "V", &n, matrix.column(0), &n, result.values.data(), nullptr,
           &n, result.vectors.column(0), &n, work.data(), &work_size,
           real_work.data(), &info, 1, 1);
    check("zgeev", info);
    return result;
  }

  SingularValues
  svd(const ConstView a)
  {
    check_finite(a);
    const std::size_t rank = std::min(a.n_rows, a.n_columns);
    SingularValues result{Matrix(a.n_rows, rank), std::vector<double>(rank),
                          Matrix(rank, a.n_columns)};
    if (rank == 0)
      return result;
    Matrix matrix(a);
    const int m = to_int(a.n_rows);
    const int n = to_int(a.n_columns);
    const int k = to_int(rank);
    const int work_size =
      to_int(64 * rank + rank * rank + a.n_rows + a.n_columns);
    std::vector<double> work(work_size);
    int info = 0;
    dgesvd_("S", "S", &m, &n, matrix.column(0), &m, result.values.data(),
            result.left.column(0), &m, result.right.column(0), &k, work.data(),
            &work_size, &info, 1, 1);
    check("dgesvd", info);
    return result;
  }

  Matrix
  dominant_directions(const ConstView a, const double fraction)
  {
    const Eigensystem<double> gram = symmetric_eigensystem(outer_product(a, a));
    const auto count = std::count_if(
      gram.values.begin(), gram.values.end(),
      [&](const double value)
      { return value > 0 && value >= fraction * fraction * gram.values[0]; });
    return Matrix(gram.vectors.columns(0, count));
  }

  // LAPACK's pivoted QR cannot stop early, and the ranks here are small.
  LowRank
  truncated_qr(const ConstView a,
               const double threshold,
               std::vector<std::size_t> *const pivots)
  {
    const std::size_t most = std::min(a.n_rows, a.n_columns);
    Matrix rest(a);
    Matrix q(a.n_rows, most);
    Matrix r(most, a.n_columns);
    std::size_t rank = 0;
    for (; rank < most; ++rank)
    {
      std::size_t pivot = 0;
      double largest = 0;
      for (std::size_t j = 0; j < a.n_columns; ++j)
        if (const double size = squared_norm(rest.columns(j, 1));
            size > largest)
        {
          largest = size;
          pivot = j;
        }
      if (std::sqrt(largest) <= threshold)
        break;

      if (pivots != nullptr)
        pivots->push_back(pivot);
      const View direction = q.columns(rank, 1);
      assign(1 / std::sqrt(largest), rest.columns(pivot, 1), direction);
      for (std::size_t j = 0; j < a.n_columns; ++j)
      {
        r(rank, j) = dot(direction.data, rest.column(j), a.n_rows);
        add(-r(rank, j), direction, rest.columns(j, 1));
      }
    }
    return {Matrix(q.columns(0, rank)), Matrix(r.rows(0, rank))};
  }

  Skeleton
  skeleton(const ConstView a, const double threshold)
  {
    Skeleton result;
    const Matrix r = truncated_qr(a, threshold, &result.columns).right;
    // The pivot columns of r are upper triangular.
    Matrix weights = transposed(r);
    for (std::size_t i = r.n_rows(); i-- > 0;)
    {
      for (std::size_t j = i + 1; j < r.n_rows(); ++j)
        add(-r(i, result.columns[j]), weights.columns(j, 1),
            weights.columns(i, 1));
      assign(1 / r(i, result.columns[i]), weights.columns(i, 1),
             weights.columns(i, 1));
    }
    result.weights = transposed(weights);
    return result;
  }

  std::optional<Matrix>
  inverse(const ConstView a)
  {
    Matrix factors(a);
    Matrix result = identity(a.n_rows);
    const int n = to_int(a.n_rows);
    const int stride = std::max(n, 1);
    std::vector<int> pivots(stride);
    int info = 0;
    dgesv_(&n, &n, factors.column(0), &stride, pivots.data(), result.column(0),
           &stride, &info);
    if (info > 0)
      return std::nullopt;
    check("dgesv", info);
    return result;
  }

  ComplexMatrix
  left_divide(const Block<const Complex> a, ComplexMatrix b)
  {
    ComplexMatrix factors(a);
    const int n = to_int(a.n_rows);
    const int count = to_int(b.n_columns());
    const int stride = std::max(n, 1);
    std::vector<int> pivots(stride);
    int info = 0;
    zgesv_(&n, &count, factors.column(0), &stride, pivots.data(), b.column(0),
           &stride, &info);
    check("zgesv", info);
    return b;
  }

  GeneralizedSchur
  qz(const Block<const Complex> a, const Block<const Complex> b)
  {
    const std::size_t size = a.n_rows;
    GeneralizedSchur result{ComplexMatrix(a), ComplexMatrix(b),
                            ComplexMatrix(size, size),
                            ComplexMatrix(size, size)};
    const int n = to_int(size);
    const int work_size = 64 * n;
    std::vector<Complex> numerators(n);
    std::vector<Complex> denominators(n);
    std::vector<Complex> work(work_size);
    std::vector<double> real_work(8 * size);
    int n_sorted = 0;
    int info = 0;
    zgges_("V", "V", "N", nullptr, &n, result.first.column(0), &n,
           result.second.column(0), &n, &n_sorted, numerators.data(),
           denominators.data(), result.left.column(0), &n,
           result.right.column(0), &n, work.data(), &work_size,
           real_work.data(), nullptr, &info, 1, 1, 1);
    check("zgges", info);
    return result;
  }

  Matrix
  solve_cayley_sylvester(const ConstView h,
                         const ConstView g,
                         const ConstView c)
  {
    const std::size_t m = h.n_rows;
    const std::size_t n = g.n_rows;
    if (m == 0 || n == 0)
      return {m, n};
    const Schur space = schur(h);
    Schur time = schur(g);

    // With y = U z V^T the equation is S z (I - 2 T^T) + z T^T = U^H c conj(V).
    conjugate(time.vectors);
    ComplexMatrix z = complex_product(
      'N', complex_product('C', space.vectors, 'N', to_complex(c)), 'N',
      time.vectors);
    for (std::size_t j = n; j-- > 0;)
    {
      const Complex t = time.triangle(j, j);
      Complex *const column = z.column(j);
      std::vector<Complex> image(m); // S z_j
      for (std::size_t i = m; i-- > 0;)
      {
        column[i] = (column[i] - (1. - 2. * t) * image[i]) /
                    ((1. - 2. * t) * space.triangle(i, i) + t);
        for (std::size_t k = 0; k <= i; ++k)
          image[k] += space.triangle(k, i) * column[i];
      }
      for (std::size_t k = 0; k < j; ++k)
        for (std::size_t i = 0; i < m; ++i)
          z(i, k) -= time.triangle(k, j) * (column[i] - 2. * image[i]);
    }
    return real_part(complex_product(
      'N', complex_product('N', space.vectors, 'N', z), 'C', time.vectors));
  }

  ComplexMatrix
  complex_product(const char op_a,
                  const Block<const Complex> a,
                  const char op_b,
                  const Block<const Complex> b)
  {
    ComplexMatrix c(op_a == 'N' ? a.n_rows : a.n_columns,
                    op_b == 'N' ? b.n_columns : b.n_rows);
    blas_gemm<Complex>(op_a, op_b, 1, a, b, 1, c);
    return c;
  }

  void
  conjugate(const Block<Complex> x)
  {
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        x(i, j) = std::conj(x(i, j));
  }
} // namespace ParaDiag::internal
