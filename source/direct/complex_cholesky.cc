#include "direct/complex_cholesky.h"

#include "linalg/fortran.h"
#include "linalg/simd.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Without std::complex's care for infinities, which keeps loops from being
    /// vectorised.
    PARADIAG_INLINE Complex
    times(const Complex a, const Complex b)
    {
      return {a.real() * b.real() - a.imag() * b.imag(),
              a.real() * b.imag() + a.imag() * b.real()};
    }

    Complex
    divided(const Complex a, const Complex b)
    {
      return times(a, std::conj(b) / times(b, std::conj(b)).real());
    }

    /// y -= weight * x
    PARADIAG_INLINE void
    subtract(const Complex weight,
             const Complex *x,
             Complex *y,
             const std::size_t n)
    {
      const auto *const from = reinterpret_cast<const double *>(x);
      auto *const to = reinterpret_cast<double *>(y);
#pragma omp simd
      for (std::size_t i = 0; i < 2 * n; i += 2)
      {
        to[i] -= weight.real() * from[i] - weight.imag() * from[i + 1];
        to[i + 1] -= weight.real() * from[i + 1] + weight.imag() * from[i];
      }
    }

    /// c -= a * b^T on and below the diagonal, where b is the first rows of a.
    PARADIAG_SIMD void
    subtract_product_with_top(const Block<const Complex> a,
                              const Block<Complex> c)
    {
      // Threads queue for OpenBLAS's buffers, which costs more than a small
      // product.
      constexpr std::size_t worth_blas = 4000;
      if (c.n_rows * c.n_columns * a.n_columns < worth_blas)
      {
        for (std::size_t j = 0; j < c.n_columns; ++j)
          for (std::size_t k = 0; k < a.n_columns; ++k)
            subtract(a(j, k), &a(j, k), &c(j, j), c.n_rows - j);
        return;
      }
      const Complex factor = -1;
      const Complex keep = 1;
      const int m = to_int(c.n_rows);
      const int n = to_int(c.n_columns);
      const int k = to_int(a.n_columns);
      const int lda = leading_dimension(a);
      const int ldc = leading_dimension(c);
      zgemm_("N", "T", &m, &n, &k, &factor, a.data, &lda, a.data, &lda, &keep,
             c.data, &ldc, 1, 1);
    }

    /// Factorises a supernode, by halves so that most of the work is GEMM.
    PARADIAG_SIMD void
    factorize_dense(const Block<Complex> block)
    {
      if (block.n_columns > 8)
      {
        const std::size_t half = block.n_columns / 2;
        const Block<Complex> below = block.rows(half, block.n_rows - half);
        factorize_dense(block.columns(0, half));
        subtract_product_with_top(below.columns(0, half),
                                  below.columns(half, block.n_columns - half));
        factorize_dense(below.columns(half, block.n_columns - half));
        return;
      }
      for (std::size_t j = 0; j < block.n_columns; ++j)
      {
        Complex *const column = block.column(j);
        for (std::size_t k = 0; k < j; ++k)
          subtract(block(j, k), &block(j, k), column + j, block.n_rows - j);
        const Complex scale = 1. / std::sqrt(column[j]);
        for (std::size_t i = j; i < block.n_rows; ++i)
          column[i] = times(scale, column[i]);
      }
    }

    class Factor : public Factorization<Complex>
    {
    public:
      Factor(const Supernodes &structure, ComplexMatrix values)
        : l(structure)
        , values(std::move(values))
      {
      }

      void
      solve(const Block<Complex> x) const override
      {
        std::vector<Complex> y(x.n_rows);
        for (std::size_t column = 0; column < x.n_columns; ++column)
        {
          for (std::size_t i = 0; i < x.n_rows; ++i)
            y[i] = x(l.permutation[i], column);
          forward(y.data());
          backward(y.data());
          for (std::size_t i = 0; i < x.n_rows; ++i)
            x(l.permutation[i], column) = y[i];
        }
      }

    private:
      void
      forward(Complex *y) const
      {
        for (std::size_t s = 0; s < l.n_supernodes; ++s)
        {
          const Block<const Complex> block = l.block(s, values.column(0));
          const int *const rows = l.rows_of(s);
          for (std::size_t j = 0; j < block.n_columns; ++j)
          {
            const Complex value = y[rows[j]] = divided(y[rows[j]], block(j, j));
            for (std::size_t i = j + 1; i < block.n_rows; ++i)
              y[rows[i]] -= times(block(i, j), value);
          }
        }
      }

      void
      backward(Complex *y) const
      {
        for (std::size_t s = l.n_supernodes; s-- > 0;)
        {
          const Block<const Complex> block = l.block(s, values.column(0));
          const int *const rows = l.rows_of(s);
          for (std::size_t j = block.n_columns; j-- > 0;)
          {
            Complex sum = y[rows[j]];
            for (std::size_t i = j + 1; i < block.n_rows; ++i)
              sum -= times(block(i, j), y[rows[i]]);
            y[rows[j]] = divided(sum, block(j, j));
          }
        }
      }

      const Supernodes l;
      const ComplexMatrix values;
    };
  } // namespace

  ComplexCholesky::ComplexCholesky(const Pattern &entries,
                                   const Supernodes &structure)
    : entries(entries)
    , l(structure)
    , supernode_of(l.size())
  {
    std::vector<int> position(l.size());
    for (std::size_t i = 0; i < l.size(); ++i)
      position[l.permutation[i]] = to_int(i);

    std::vector<int> local_row(l.size());
    for (std::size_t s = 0; s < l.n_supernodes; ++s)
    {
      const int height = to_int(l.height(s));
      for (int i = 0; i < height; ++i)
        local_row[l.rows_of(s)[i]] = i;
      for (int j = l.first_columns[s]; j < l.first_columns[s + 1]; ++j)
      {
        supernode_of[j] = to_int(s);
        for (Index k = entries.starts[l.permutation[j]];
             k < entries.starts[l.permutation[j] + 1]; ++k)
          if (const int i = position[entries.columns[k]]; i >= j)
            places.emplace_back(k, l.value_starts[s] + local_row[j] * height +
                                     local_row[i]);
      }
    }
  }

  Factors<Complex>
  ComplexCholesky::factorize(const Values<Complex> &matrix) const
  {
    ComplexMatrix values(l.value_starts[l.n_supernodes], 1);
    for (const auto &[entry, place] : places)
      values(place, 0) = matrix[entry];
    eliminate(values.column(0));
    if (!is_stable(values.column(0), matrix))
      return nullptr;
    return std::make_unique<Factor>(l, std::move(values));
  }

  void
  ComplexCholesky::eliminate(Complex *const values) const
  {
    // A finished supernode waits in the list of the next one that it has rows
    // in.
    constexpr int none = -1;
    std::vector<int> first_waiting(l.n_supernodes, none);
    std::vector<int> next_waiting(l.n_supernodes, none);
    std::vector<std::size_t> rows_used(l.n_supernodes);
    const auto wait = [&](const int s, const std::size_t used)
    {
      rows_used[s] = used;
      if (used < l.height(s))
        next_waiting[s] =
          std::exchange(first_waiting[supernode_of[l.rows_of(s)[used]]], s);
    };

    std::vector<int> local_row(l.size());
    std::vector<Complex> update;
    for (std::size_t s = 0; s < l.n_supernodes; ++s)
    {
      const Block<Complex> block = l.block(s, values);
      for (std::size_t i = 0; i < block.n_rows; ++i)
        local_row[l.rows_of(s)[i]] = static_cast<int>(i);

      for (int earlier = first_waiting[s]; earlier != none;)
      {
        const std::size_t first = rows_used[earlier];
        const std::size_t height = l.height(earlier) - first;
        const int *const rows = l.rows_of(earlier) + first;
        const std::size_t width =
          std::lower_bound(rows, rows + height, l.first_columns[s + 1]) - rows;
        update.assign(height * width, 0);
        subtract_product_with_top(l.block(earlier, values).rows(first, height),
                                  {update.data(), height, width, height});
        for (std::size_t j = 0; j < width; ++j)
        {
          Complex *const target = block.column(local_row[rows[j]]);
          for (std::size_t i = j; i < height; ++i)
            target[local_row[rows[i]]] += update[i + j * height];
        }
        wait(std::exchange(earlier, next_waiting[earlier]), first + width);
      }
      factorize_dense(block);
      wait(to_int(s), block.n_columns);
    }
  }

  bool
  ComplexCholesky::is_stable(const Complex *const values,
                             const Values<Complex> &matrix) const
  {
    std::vector<double> squares(l.size());
    for (std::size_t s = 0; s < l.n_supernodes; ++s)
    {
      const Block<const Complex> block = l.block(s, values);
      for (std::size_t j = 0; j < block.n_columns; ++j)
        for (std::size_t i = j; i < block.n_rows; ++i)
          squares[l.rows_of(s)[i]] +=
            times(block(i, j), std::conj(block(i, j))).real();
    }

    constexpr double allowed_growth = 30;
    for (std::size_t i = 0; i < l.size(); ++i)
    {
      double largest = 0;
      for (Index k = entries.starts[l.permutation[i]];
           k < entries.starts[l.permutation[i] + 1]; ++k)
        largest = std::max(largest, std::abs(matrix[k].real()) +
                                      std::abs(matrix[k].imag()));
      if (!(squares[i] <= allowed_growth * largest))
        return false;
    }
    return true;
  }
} // namespace ParaDiag::internal
