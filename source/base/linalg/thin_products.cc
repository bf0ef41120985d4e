#include "base/linalg/thin_products.h"

#include "base/linalg/simd.h"

#include <array>

namespace ParaDiag::internal
{
  namespace
  {
    /// Products of a tall block with a few columns, in SIMD registers that hold
    /// @p n_lanes numbers.
    template <std::size_t n_lanes>
    struct Kernels
    {
      using Lanes = typename Register<n_lanes>::Lanes;
      using Unaligned = typename Register<n_lanes>::Unaligned;

      /// The sums of a tile take most of the 32 or 16 registers.
      static constexpr std::size_t product_width = n_lanes == 8 ? 8 : 4;
      static constexpr std::size_t inner_height = n_lanes == 8 ? 6 : 3;
      static constexpr std::size_t inner_width = n_lanes == 8 ? 4 : 3;

      /// Wide registers outrun all but the fastest cache, so they work on short
      /// strips of rows. Narrow ones gain more from long streams, which the
      /// hardware foresees.
      static constexpr bool streams = n_lanes < 8;

      /// c = keep * c + factor * a * b, for the first multiple of @p width
      /// columns, and then narrower tiles. The next @p a begins so far @p
      /// ahead.
      template <std::size_t width>
      static PARADIAG_INLINE void
      add_panel(const double factor,
                const ConstView a,
                ConstView b,
                const double keep,
                View c,
                const std::size_t ahead)
      {
        for (; c.n_columns >= width; b = b.columns(width, b.n_columns - width),
                                     c = c.columns(width, c.n_columns - width))
        {
          std::size_t i = 0;
          for (; i + 2 * n_lanes <= c.n_rows; i += 2 * n_lanes)
          {
            Lanes sums[width][2] = {};
            for (std::size_t k = 0; k < a.n_columns; ++k)
              for (std::size_t half = 0; half < 2; ++half)
              {
                const double *const x = &a(i + half * n_lanes, k);
                if (half * n_lanes % 8 == 0)
                  __builtin_prefetch(x + ahead, 0, 2);
                const Lanes entries = *reinterpret_cast<const Unaligned *>(x);
                for (std::size_t j = 0; j < width; ++j)
                  sums[j][half] += b(k, j) * entries;
              }
            for (std::size_t j = 0; j < width; ++j)
              for (std::size_t half = 0; half < 2; ++half)
              {
                Unaligned &target =
                  *reinterpret_cast<Unaligned *>(&c(i + half * n_lanes, j));
                if (keep == 0)
                  target = factor * sums[j][half];
                else
                  target = keep * target + factor * sums[j][half];
              }
          }
          for (; i < c.n_rows; ++i)
            for (std::size_t j = 0; j < width; ++j)
            {
              double sum = 0;
              for (std::size_t k = 0; k < a.n_columns; ++k)
                sum += a(i, k) * b(k, j);
              c(i, j) =
                keep == 0 ? factor * sum : keep * c(i, j) + factor * sum;
            }
        }
        if constexpr (width > 1)
          add_panel<(width > 4 ? 4 : width - 1)>(factor, a, b, keep, c, ahead);
      }

      static PARADIAG_INLINE void
      multiply(const double factor,
               const ConstView a,
               const ConstView b,
               const double keep,
               const View c)
      {
        constexpr std::size_t strip = streams ? 2048 : 256;
        constexpr std::size_t widest = streams ? 10 : 12;
        const std::size_t n_panels =
          std::max<std::size_t>((a.n_columns + widest - 1) / widest, 1);
        for (std::size_t row = 0; row < c.n_rows; row += strip)
          for (std::size_t panel = 0; panel < n_panels; ++panel)
          {
            const std::size_t height = std::min(strip, c.n_rows - row);
            const std::size_t first = panel * a.n_columns / n_panels;
            const std::size_t count =
              (panel + 1) * a.n_columns / n_panels - first;
            add_panel<product_width>(
              factor, a.rows(row, height).columns(first, count),
              b.rows(first, count), panel == 0 ? keep : 1, c.rows(row, height),
              panel + 1 < n_panels ? count * a.stride : 0);
          }
      }

      /// c += a^T b, for a few columns @p a, in tiles like add_panel().
      template <std::size_t width>
      static PARADIAG_INLINE void
      add_sums(const ConstView a,
               ConstView b,
               View c,
               [[maybe_unused]] const std::size_t ahead)
      {
        std::array<const double *, inner_height> x{};
        for (std::size_t k = 0; k < inner_height; ++k)
          x[k] = a.column(std::min(k, a.n_columns - 1));
        const std::size_t end = a.n_rows / n_lanes * n_lanes;
        for (; c.n_columns >= width; b = b.columns(width, b.n_columns - width),
                                     c = c.columns(width, c.n_columns - width))
        {
          Lanes sums[inner_height][width] = {};
          for (std::size_t i = 0; i < end; i += n_lanes)
          {
            Lanes right[width];
            for (std::size_t j = 0; j < width; ++j)
              right[j] = *reinterpret_cast<const Unaligned *>(&b(i, j));
            for (std::size_t k = 0; k < inner_height; ++k)
            {
              if constexpr (!streams)
                __builtin_prefetch(x[k] + i + ahead, 0, 2);
              const Lanes left = *reinterpret_cast<const Unaligned *>(x[k] + i);
              for (std::size_t j = 0; j < width; ++j)
                sums[k][j] += left * right[j];
            }
          }
          for (std::size_t k = 0; k < inner_height; ++k)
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
        if constexpr (width > 1)
          add_sums<width - 1>(a, b, c, ahead);
      }

      static PARADIAG_INLINE void
      add_inner_product(const ConstView a, const ConstView b, const View c)
      {
        constexpr std::size_t strip = streams ? 2048 : 512;
        for (std::size_t row = 0; row < a.n_rows; row += strip)
          for (std::size_t first = 0; first < a.n_columns;
               first += inner_height)
          {
            const std::size_t height = std::min(strip, a.n_rows - row);
            const std::size_t count =
              std::min(inner_height, a.n_columns - first);
            add_sums<inner_width>(
              a.rows(row, height).columns(first, count), b.rows(row, height),
              c.rows(first, count),
              first + count < a.n_columns ? inner_height * a.stride : 0);
          }
      }
    };
  } // namespace

  bool
  is_thin(const ConstView x)
  {
    // A BLAS that does not know the processor leaves its widest registers idle.
    std::size_t widest = 0;
    with_instruction_set(
      [&](const auto set)
      { widest = decltype(set)::n_lanes == 8 ? 4 * thin_width : thin_width; });
    return x.n_columns <= widest && x.n_rows >= 256;
  }

  void
  thin_product(const double factor,
               const ConstView a,
               const ConstView b,
               const double keep,
               const View c)
  {
    vectorized(
      [&](const auto set)
      { Kernels<decltype(set)::n_lanes>::multiply(factor, a, b, keep, c); });
  }

  void
  add_thin_inner_product(const ConstView a, const ConstView b, const View c)
  {
    vectorized(
      [&](const auto set)
      { Kernels<decltype(set)::n_lanes>::add_inner_product(a, b, c); });
  }
} // namespace ParaDiag::internal
