#include "base/linalg/dense.h"

#include "base/linalg/fortran.h"
#include "base/linalg/thin_products.h"
#include "base/parallel/threads.h"

#include <array>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Rows of a tall block that stay in cache while BLAS works on them.
    constexpr std::size_t row_grain = 2048;

    /// Entries below which a sweep is not worth waking a thread.
    constexpr std::size_t sweep_grain = 1 << 17;

    void
    gemm(const char op_a,
         const char op_b,
         const double factor,
         const ConstView a,
         const ConstView b,
         const double keep,
         const View c)
    {
      if (c.n_rows == 0 || c.n_columns == 0)
        return;
      if (op_a == 'N' && op_b == 'N' && is_thin(c))
        thin_product(factor, a, b, keep, c);
      else if (op_a == 'T' && op_b == 'N' && factor == 1 && keep == 1 &&
               is_thin(b))
        add_thin_inner_product(a, b, c);
      else if (c.n_columns == 1 && b.n_rows > 0 && op_b == 'N')
      {
        const int m = to_int(a.n_rows);
        const int n = to_int(a.n_columns);
        const int lda = leading_dimension(a);
        const int one = 1;
        dgemv_(&op_a, &m, &n, &factor, a.data, &lda, b.data, &one, &keep,
               c.data, &one, 1);
      }
      else
        blas_gemm(op_a, op_b, factor, a, b, keep, c);
    }

    /// Calls body(x_j, y_j) for each pair of columns.
    template <typename Body>
    void
    sweep(const ConstView x, const View y, const Body &body)
    {
      for_pieces(y.n_columns, 1 + sweep_grain / (y.n_rows + 1),
                 [&](const std::size_t first, const std::size_t count)
                 {
                   for (std::size_t j = first; j < first + count; ++j)
                     body(x.column(j), y.column(j));
                 });
    }

    /// The sum of term(first, count, result) over at most 16 pieces of [0,
    /// length).
    template <typename Term>
    Matrix
    sum_of_pieces(const std::size_t n_rows,
                  const std::size_t n_columns,
                  const std::size_t length,
                  const Term &term)
    {
      const std::size_t grain = std::max(row_grain, (length + 15) / 16);
      std::vector<Matrix> parts(
        std::max<std::size_t>(1, (length + grain - 1) / grain));
      for_pieces(length, grain,
                 [&](const std::size_t first, const std::size_t count)
                 {
                   parts[first / grain] = Matrix(n_rows, n_columns);
                   term(first, count, parts[first / grain].view());
                 });
      for (std::size_t i = 1; i < parts.size(); ++i)
        add(1, parts[i], parts[0]);
      return std::move(parts[0]);
    }

    /// Reduces term(0) ... term(n - 1) in independent lanes, which compilers
    /// vectorise.
    template <typename Term, typename Combine>
    double
    reduce(const std::size_t n, const Term &term, const Combine &combine)
    {
      constexpr std::size_t n_lanes = 8;
      std::array<double, n_lanes> lanes{};
      std::size_t i = 0;
      for (; i + n_lanes <= n; i += n_lanes)
        for (std::size_t lane = 0; lane < n_lanes; ++lane)
          lanes[lane] = combine(lanes[lane], term(i + lane));
      double result = 0;
      for (; i < n; ++i)
        result = combine(result, term(i));
      for (const double lane : lanes)
        result = combine(result, lane);
      return result;
    }

    /// The finaliser of the SplitMix64 generator.
    std::uint64_t
    scramble(std::uint64_t x)
    {
      x += 0x9e3779b97f4a7c15ULL;
      x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9ULL;
      x = (x ^ (x >> 27U)) * 0x94d049bb133111ebULL;
      return x ^ (x >> 31U);
    }
  } // namespace

  void
  multiply(const ConstView a,
           const ConstView b,
           const View c,
           const double factor,
           const double keep)
  {
    if (c.n_rows >= c.n_columns)
      for_pieces(c.n_rows, row_grain,
                 [&](const std::size_t first, const std::size_t count)
                 {
                   gemm('N', 'N', factor, a.rows(first, count), b, keep,
                        c.rows(first, count));
                 });
    else
      for_pieces(c.n_columns, row_grain,
                 [&](const std::size_t first, const std::size_t count)
                 {
                   gemm('N', 'N', factor, a, b.columns(first, count), keep,
                        c.columns(first, count));
                 });
  }

  Matrix
  product(const ConstView a, const ConstView b)
  {
    Matrix c(a.n_rows, b.n_columns, Pages::recycled);
    multiply(a, b, c);
    return c;
  }

  Matrix
  product(const LowRank &a, const ConstView b)
  {
    return product(a.left, product(a.right, b));
  }

  LowRank
  low_rank_sum(const LowRank &a, const ConstView left, const ConstView right)
  {
    return {side_by_side(a.left, left), stacked(a.right, right)};
  }

  Matrix
  inner_product(const ConstView a, const ConstView b)
  {
    if (b.n_columns > a.n_rows)
      return product(transposed(a), b);
    return sum_of_pieces(
      a.n_columns, b.n_columns, a.n_rows,
      [&](const std::size_t first, const std::size_t count, const View c)
      { gemm('T', 'N', 1, a.rows(first, count), b.rows(first, count), 1, c); });
  }

  Matrix
  inner_product(const Communicator &ranks, const ConstView a, const ConstView b)
  {
    Matrix result = inner_product(a, b);
    ranks.sum(result);
    return result;
  }

  Matrix
  outer_product(const ConstView a, const ConstView b)
  {
    return sum_of_pieces(
      a.n_rows, b.n_rows, a.n_columns,
      [&](const std::size_t first, const std::size_t count, const View c) {
        gemm('N', 'T', 1, a.columns(first, count), b.columns(first, count), 1,
             c);
      });
  }

  void
  add(const double factor, const ConstView x, const View y)
  {
    if (factor != 0)
      sweep(x, y,
            [factor, n = y.n_rows](const double *from, double *to)
            {
              for (std::size_t i = 0; i < n; ++i)
                to[i] += factor * from[i];
            });
  }

  void
  assign(const double factor, const ConstView x, const View y)
  {
    sweep(x, y,
          [factor, n = y.n_rows](const double *from, double *to)
          {
            for (std::size_t i = 0; i < n; ++i)
              to[i] = factor * from[i];
          });
  }

  void
  copy(const ConstView x, const View y)
  {
    sweep(x, y,
          [n = y.n_rows](const double *from, double *to)
          { std::copy_n(from, n, to); });
  }

  void
  set_zero(const View x)
  {
    sweep(x, x,
          [n = x.n_rows](const double * /*from*/, double *to)
          { std::fill_n(to, n, 0.); });
  }

  void
  scale_rows(const std::vector<double> &weights, const View x)
  {
    if (!weights.empty())
      sweep(x, x,
            [&weights, n = x.n_rows](const double * /*from*/, double *to)
            {
              for (std::size_t i = 0; i < n; ++i)
                to[i] *= weights[i];
            });
  }

  void
  scale_columns(const ConstView weights, const View x)
  {
    for (std::size_t j = 0; j < x.n_columns; ++j)
      assign(weights(0, j), x.columns(j, 1), x.columns(j, 1));
  }

  Matrix
  scaled(const double factor, const ConstView x)
  {
    Matrix y(x.n_rows, x.n_columns, Pages::recycled);
    assign(factor, x, y);
    return y;
  }

  Matrix
  difference(const ConstView a, const ConstView b)
  {
    Matrix y(a);
    add(-1, b, y);
    return y;
  }

  std::vector<double>
  reciprocals(std::vector<double> magnitudes)
  {
    for (double &magnitude : magnitudes)
      magnitude = magnitude > 0 ? 1 / magnitude : 1;
    return magnitudes;
  }

  Matrix
  transposed(const ConstView x)
  {
    Matrix y(x.n_columns, x.n_rows);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        y(j, i) = x(i, j);
    return y;
  }

  Matrix
  identity(const std::size_t n)
  {
    Matrix y(n, n);
    for (std::size_t i = 0; i < n; ++i)
      y(i, i) = 1;
    return y;
  }

  Matrix
  ones(const std::size_t n_rows, const std::size_t n_columns)
  {
    Matrix y(n_rows, n_columns);
    std::fill_n(y.column(0), n_rows * n_columns, 1.);
    return y;
  }

  Matrix
  padded(const ConstView x,
         const std::size_t n_rows,
         const std::size_t n_columns)
  {
    Matrix y(n_rows, n_columns);
    copy(x, y.rows(0, x.n_rows).columns(0, x.n_columns));
    return y;
  }

  Matrix
  mean_of(const ConstView x)
  {
    Matrix mean(x.n_rows, 1);
    multiply(x, ones(x.n_columns, 1), mean,
             1 / static_cast<double>(x.n_columns));
    return mean;
  }

  Matrix
  side_by_side(const ConstView a, const ConstView b)
  {
    Matrix y(std::max(a.n_rows, b.n_rows), a.n_columns + b.n_columns,
             a.n_rows == b.n_rows ? Pages::recycled : Pages::any);
    copy(a, y.columns(0, a.n_columns).rows(0, a.n_rows));
    copy(b, y.columns(a.n_columns, b.n_columns).rows(0, b.n_rows));
    return y;
  }

  Matrix
  stacked(const ConstView a, const ConstView b)
  {
    Matrix y = padded(a, a.n_rows + b.n_rows, a.n_columns);
    copy(b, y.rows(a.n_rows, b.n_rows));
    return y;
  }

  Matrix
  below(const ConstView x, const std::size_t n_rows)
  {
    return stacked(Matrix(n_rows - x.n_rows, x.n_columns), x);
  }

  double
  dot(const double *x, const double *y, const std::size_t n)
  {
    return reduce(
      n, [=](const std::size_t i) { return x[i] * y[i]; }, std::plus<>());
  }

  double
  squared_norm(const ConstView x)
  {
    if (x.stride == x.n_rows)
      return dot(x.data, x.data, x.n_rows * x.n_columns);
    double sum = 0;
    for (std::size_t j = 0; j < x.n_columns; ++j)
      sum += dot(x.column(j), x.column(j), x.n_rows);
    return sum;
  }

  double
  global_norm(const Communicator &ranks, const ConstView x)
  {
    return std::sqrt(ranks.sum(squared_norm(x)));
  }

  std::vector<double>
  column_norms(const Communicator &ranks, const ConstView x)
  {
    std::vector<double> norms(x.n_columns);
    parallel_for(
      x.n_columns,
      [&](const std::size_t j) { norms[j] = squared_norm(x.columns(j, 1)); },
      x.n_rows > row_grain);
    ranks.sum(as_column(norms));
    for (double &norm : norms)
      norm = std::sqrt(norm);
    return norms;
  }

  double
  max_norm(const ConstView x)
  {
    const auto larger = [](const double a, const double b)
    { return a > b ? a : b; };
    double result = 0;
    for (std::size_t j = 0; j < x.n_columns; ++j)
    {
      const double *column = x.column(j);
      if (first_non_finite(column, x.n_rows) < x.n_rows)
        return infinity;
      result = larger(result, reduce(
                                x.n_rows,
                                [=](const std::size_t i)
                                { return std::abs(column[i]); },
                                larger));
    }
    return result;
  }

  double
  max_norm(const double *const weights, const ConstView x)
  {
    if (first_non_finite(x.data, x.n_rows) < x.n_rows)
      return infinity;
    return reduce(
      x.n_rows,
      [=](const std::size_t i) { return std::abs(weights[i] * x.data[i]); },
      [](const double a, const double b) { return a > b ? a : b; });
  }

  std::size_t
  first_non_finite(const double *x, const std::size_t n)
  {
    if (reduce(
          n, [=](const std::size_t i) { return 0 * x[i]; }, std::plus<>()) == 0)
      return n;
    return std::find_if(x, x + n,
                        [](const double v) { return !std::isfinite(v); }) -
           x;
  }

  Matrix
  random_matrix(const std::size_t n_rows,
                const std::size_t n_columns,
                const std::uint64_t seed,
                const std::uint64_t first_row)
  {
    Matrix x(n_rows, n_columns);
    for (std::size_t j = 0; j < n_columns; ++j)
    {
      const std::uint64_t stream = scramble(scramble(seed) + j);
      for (std::size_t i = 0; i < n_rows; ++i)
      {
        // Magnitudes stay away from zero, so that a sketch misses no step.
        const double uniform =
          static_cast<double>(scramble(stream + first_row + i) >> 11U) *
            0x1p-53 -
          0.5;
        x(i, j) =
          (uniform + std::copysign(0.75, uniform)) / std::sqrt(49. / 48);
      }
    }
    return x;
  }

  Matrix
  random_vectors(const Communicator &ranks,
                 const std::size_t local_size,
                 const std::size_t count,
                 const std::uint64_t seed)
  {
    return random_matrix(local_size, count, seed,
                         ranks.offsets(local_size)[ranks.rank()]);
  }

  void
  scale_by(const Complex factor, const Block<Complex> x)
  {
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        x(i, j) = times(factor, x(i, j));
  }

  Matrix
  split(const Block<const Complex> x)
  {
    Matrix parts(x.n_rows, 2 * x.n_columns);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
      {
        parts(i, j) = x(i, j).real();
        parts(i, x.n_columns + j) = x(i, j).imag();
      }
    return parts;
  }

  Matrix
  real_part(const Block<const Complex> x)
  {
    return Matrix(split(x).columns(0, x.n_columns));
  }

  void
  join(const ConstView parts, const Block<Complex> x)
  {
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
        x(i, j) = {parts(i, j), parts(i, x.n_columns + j)};
  }

  ComplexMatrix
  to_complex(const ConstView x)
  {
    ComplexMatrix y(x.n_rows, x.n_columns);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      std::copy_n(x.column(j), x.n_rows, y.column(j));
    return y;
  }
} // namespace ParaDiag::internal
