#include "linalg/thin_products.h"

#include "linalg/simd.h"

#include <array>

namespace ParaDiag::internal
{
  namespace
  {
    /// Rows for which the thin block stays in the fastest caches.
    constexpr std::size_t strip = 512;

    /// Columns of the tall block that are swept together: as many as the
    /// prefetcher follows.
    constexpr std::size_t panel = 12;

    /// Eight numbers, in as many registers as the processor needs for them.
    constexpr std::size_t n_lanes = 8;
    using Lanes [[gnu::vector_size(n_lanes * sizeof(double)),
                  gnu::aligned(sizeof(double)),
                  gnu::may_alias]] = double;

    PARADIAG_INLINE const Lanes &
    lanes_at(const double *x)
    {
      return *reinterpret_cast<const Lanes *>(x);
    }

    /// c = keep * c + factor * a * b, for a panel @p a and @p width columns.
    template <std::size_t width>
    PARADIAG_INLINE void
    add_panel(const double factor,
              const ConstView a,
              const ConstView b,
              const double keep,
              const View c)
    {
      std::size_t i = 0;
      for (; i + 2 * n_lanes <= c.n_rows; i += 2 * n_lanes)
      {
        Lanes sums[width][2] = {};
        for (std::size_t k = 0; k < a.n_columns; ++k)
          for (std::size_t j = 0; j < width; ++j)
            for (std::size_t half = 0; half < 2; ++half)
              sums[j][half] += b(k, j) * lanes_at(&a(i + half * n_lanes, k));
        for (std::size_t j = 0; j < width; ++j)
          for (std::size_t half = 0; half < 2; ++half)
          {
            Lanes &target =
              *reinterpret_cast<Lanes *>(&c(i + half * n_lanes, j));
            target = keep == 0 ? factor * sums[j][half] :
                                 keep * target + factor * sums[j][half];
          }
      }
      for (; i < c.n_rows; ++i)
        for (std::size_t j = 0; j < width; ++j)
        {
          double sum = 0;
          for (std::size_t k = 0; k < a.n_columns; ++k)
            sum += a(i, k) * b(k, j);
          c(i, j) = keep == 0 ? factor * sum : keep * c(i, j) + factor * sum;
        }
    }

    /// c += a^T b, for up to four columns @p a and @p width columns @p b.
    template <std::size_t width>
    PARADIAG_INLINE void
    add_sums(const ConstView a, const ConstView b, const View c)
    {
      constexpr std::size_t height = 4;
      std::array<const double *, height> x{};
      for (std::size_t k = 0; k < height; ++k)
        x[k] = a.column(std::min(k, a.n_columns - 1));
      Lanes sums[height][width] = {};
      const std::size_t end = a.n_rows / n_lanes * n_lanes;
      for (std::size_t i = 0; i < end; i += n_lanes)
        for (std::size_t k = 0; k < height; ++k)
          for (std::size_t j = 0; j < width; ++j)
            sums[k][j] += lanes_at(x[k] + i) * lanes_at(&b(i, j));
      for (std::size_t k = 0; k < height; ++k)
        for (std::size_t j = 0; j < width; ++j)
        {
          double sum = 0;
          for (std::size_t lane = 0; lane < n_lanes; ++lane)
            sum += sums[k][j][lane];
          for (std::size_t i = end; i < a.n_rows; ++i)
            sum += x[k][i] * b(i, j);
          if (k < a.n_columns)
            c(k, j) += sum;
        }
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
      for (std::size_t first = 0; first < std::max<std::size_t>(a.n_columns, 1);
           first += panel)
      {
        const std::size_t count = std::min(panel, a.n_columns - first);
        const ConstView source = a.rows(row, height).columns(first, count);
        const ConstView weights = b.rows(first, count);
        const View target = c.rows(row, height);
        const double kept = first == 0 ? keep : 1;
        std::size_t j = 0;
        for (; j + 4 <= c.n_columns; j += 4)
          add_panel<4>(factor, source, weights.columns(j, 4), kept,
                       target.columns(j, 4));
        for (; j + 2 <= c.n_columns; j += 2)
          add_panel<2>(factor, source, weights.columns(j, 2), kept,
                       target.columns(j, 2));
        if (j < c.n_columns)
          add_panel<1>(factor, source, weights.columns(j, 1), kept,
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
      const ConstView y = b.rows(row, height);
      for (std::size_t first = 0; first < a.n_columns; first += 4)
      {
        const ConstView x =
          a.rows(row, height)
            .columns(first, std::min<std::size_t>(4, a.n_columns - first));
        const View sums = c.rows(first, x.n_columns);
        std::size_t j = 0;
        for (; j + 3 <= b.n_columns; j += 3)
          add_sums<3>(x, y.columns(j, 3), sums.columns(j, 3));
        for (; j < b.n_columns; ++j)
          add_sums<1>(x, y.columns(j, 1), sums.columns(j, 1));
      }
    }
  }
} // namespace ParaDiag::internal
