#include "linalg/thin_products.h"

#include "linalg/simd.h"

#include <array>

namespace ParaDiag::internal
{
  namespace
  {
    /// Rows for which the thin block stays in the fastest caches.
    constexpr std::size_t strip = 512;

    /// Columns of the tall block that are swept together.
    constexpr std::size_t panel = 4;

    /// The columns of a panel. A short last one repeats its last column.
    PARADIAG_INLINE std::array<const double *, panel>
    panel_of(const ConstView a, const std::size_t first)
    {
      std::array<const double *, panel> columns{};
      for (std::size_t k = 0; k < panel; ++k)
        columns[k] = a.column(std::min(first + k, a.n_columns - 1));
      return columns;
    }

    /// Adds the panel of @p a from @p first, times its rows of @p b, to the @p
    /// width columns of @p c.
    template <std::size_t width>
    PARADIAG_INLINE void
    add_panel(const double factor,
              const ConstView a,
              const std::size_t first,
              const ConstView b,
              const View c)
    {
      const auto x = panel_of(a, first);
      std::array<std::array<double, panel>, width> w{};
      for (std::size_t j = 0; j < width; ++j)
        for (std::size_t k = 0; k < panel && first + k < a.n_columns; ++k)
          w[j][k] = factor * b(first + k, j);
#pragma omp simd
      for (std::size_t i = 0; i < c.n_rows; ++i)
      {
        const double x0 = x[0][i];
        const double x1 = x[1][i];
        const double x2 = x[2][i];
        const double x3 = x[3][i];
#pragma GCC unroll 4
        for (std::size_t j = 0; j < width; ++j)
          c(i, j) =
            c(i, j) + x0 * w[j][0] + x1 * w[j][1] + x2 * w[j][2] + x3 * w[j][3];
      }
    }

    /// Adds the inner products of the panel of @p a from @p first with @p y to
    /// its rows of @p c.
    PARADIAG_INLINE void
    add_panel_sums(const ConstView a,
                   const std::size_t first,
                   const double *y,
                   double *c)
    {
      const auto x = panel_of(a, first);
      double sum0 = 0;
      double sum1 = 0;
      double sum2 = 0;
      double sum3 = 0;
#pragma omp simd reduction(+ : sum0, sum1, sum2, sum3)
      for (std::size_t i = 0; i < a.n_rows; ++i)
      {
        sum0 += x[0][i] * y[i];
        sum1 += x[1][i] * y[i];
        sum2 += x[2][i] * y[i];
        sum3 += x[3][i] * y[i];
      }
      const std::array sums{sum0, sum1, sum2, sum3};
      for (std::size_t k = 0; k < panel && first + k < a.n_columns; ++k)
        c[first + k] += sums[k];
    }
  } // namespace

  PARADIAG_SIMD void
  thin_product(const double factor,
               const ConstView a,
               const ConstView b,
               const double keep,
               const View c)
  {
    for (std::size_t row = 0; row < c.n_rows; row += strip)
    {
      const std::size_t height = std::min(strip, c.n_rows - row);
      const ConstView source = a.rows(row, height);
      const View target = c.rows(row, height);
      for (std::size_t j = 0; j < c.n_columns && keep != 1; ++j)
        for (std::size_t i = 0; i < height; ++i)
          target(i, j) = keep == 0 ? 0 : keep * target(i, j);

      for (std::size_t first = 0; first < a.n_columns; first += panel)
      {
        std::size_t j = 0;
        for (; j + 4 <= c.n_columns; j += 4)
          add_panel<4>(factor, source, first, b.columns(j, 4),
                       target.columns(j, 4));
        for (; j < c.n_columns; ++j)
          add_panel<1>(factor, source, first, b.columns(j, 1),
                       target.columns(j, 1));
      }
    }
  }

  PARADIAG_SIMD void
  add_thin_inner_product(const ConstView a, const ConstView b, const View c)
  {
    for (std::size_t row = 0; row < a.n_rows; row += 2 * strip)
    {
      const std::size_t height = std::min(2 * strip, a.n_rows - row);
      for (std::size_t first = 0; first < a.n_columns; first += panel)
        for (std::size_t j = 0; j < b.n_columns; ++j)
          add_panel_sums(a.rows(row, height), first, b.column(j) + row,
                         c.column(j));
    }
  }
} // namespace ParaDiag::internal
