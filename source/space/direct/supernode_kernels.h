#pragma once

// The triangular solves of a run of supernodes, on rows of several columns.

#include "base/linalg/simd.h"
#include "space/direct/supernodes.h"

#include <array>

namespace ParaDiag::internal
{
  /// y[rows[i]] -= l(i, :) * x, for @p panel columns.
  template <std::size_t panel, typename Number, typename Entries>
  PARADIAG_INLINE void
  eliminate_panel(const Block<const Number> l,
                  const int *const rows,
                  Entries *const y)
  {
    Entries x[panel];
    Entries *const own = y + rows[0];
    for (std::size_t j = 0; j < panel; ++j)
    {
      Entries sum;
      sum.copy(own[j]);
      for (std::size_t k = 0; k < j; ++k)
        sum.add(l(j, k), x[k]);
      own[j].assign(l(j, j), sum);
      x[j].assign(-l(j, j), sum);
    }
    for (std::size_t i = panel; i < l.n_rows; ++i)
    {
      Entries sum;
      sum.copy(y[rows[i]]);
      for (std::size_t j = 0; j < panel; ++j)
        sum.add(l(i, j), x[j]);
      y[rows[i]].copy(sum);
    }
  }

  template <std::size_t panel, typename Number, typename Entries>
  PARADIAG_INLINE void
  substitute_panel(const Block<const Number> l,
                   const int *const rows,
                   Entries *const y)
  {
    Entries sums[panel] = {};
    for (std::size_t i = panel; i < l.n_rows; ++i)
      for (std::size_t j = 0; j < panel; ++j)
        sums[j].add(l(i, j), y[rows[i]]);
    Entries *const own = y + rows[0];
    for (std::size_t j = panel; j-- > 0;)
    {
      sums[j].add(-1., own[j]);
      own[j].assign(-l(j, j), sums[j]);
      for (std::size_t k = 0; k < j; ++k)
        sums[k].add(l(j, k), own[j]);
    }
  }

  /// The part of supernode @p l on and below the diagonal, from column @p j on.
  template <typename Number>
  PARADIAG_INLINE Block<Number>
  from_diagonal(const Block<Number> l, const std::size_t j)
  {
    return l.rows(j, l.n_rows - j).columns(j, l.n_columns - j);
  }

  /// The hardware does not foresee a walk through small blocks.
  template <typename Number>
  PARADIAG_INLINE void
  prefetch(const Number *const values,
           const std::size_t first,
           const std::size_t end)
  {
    constexpr std::size_t cache_line = 64;
    for (std::size_t k = first; k < end; k += cache_line / sizeof(Number))
      __builtin_prefetch(values + k);
  }

  /// Eliminates the columns of a supernode, or of a diagonal block of one.
  template <typename Number, typename Entries>
  PARADIAG_INLINE void
  eliminate_block(const Block<const Number> block,
                  const int *const rows,
                  Entries *const y)
  {
    std::size_t j = 0;
    for (; j + 4 <= block.n_columns; j += 4)
      eliminate_panel<4>(from_diagonal(block, j), rows + j, y);
    for (; j + 2 <= block.n_columns; j += 2)
      eliminate_panel<2>(from_diagonal(block, j), rows + j, y);
    if (j < block.n_columns)
      eliminate_panel<1>(from_diagonal(block, j), rows + j, y);
  }

  template <typename Number, typename Entries>
  PARADIAG_INLINE void
  substitute_block(const Block<const Number> block,
                   const int *const rows,
                   Entries *const y)
  {
    std::size_t j = block.n_columns;
    if (j % 2 == 1)
    {
      j -= 1;
      substitute_panel<1>(from_diagonal(block, j), rows + j, y);
    }
    if (j % 4 == 2)
    {
      j -= 2;
      substitute_panel<2>(from_diagonal(block, j), rows + j, y);
    }
    for (; j > 0; j -= 4)
      substitute_panel<4>(from_diagonal(block, j - 4), rows + j - 4, y);
  }

  /// One real vector fills no register across its columns. In a large supernode
  /// it is gathered, and fills them along the rows.
  template <typename Entries>
  constexpr bool is_scalar = sizeof(Entries) == sizeof(double);
  constexpr std::size_t front_panel = 8;

  PARADIAG_INLINE bool
  has_front(const ConstView block)
  {
    return block.n_columns >= front_panel && block.n_rows >= 4 * front_panel;
  }

  template <typename Entries>
  PARADIAG_INLINE void
  eliminate_in_front(const ConstView block,
                     const int *const rows,
                     Entries *const y,
                     double *const front)
  {
    std::fill_n(front, block.n_rows, 0.);
    std::size_t j = 0;
    for (; j + front_panel <= block.n_columns; j += front_panel)
    {
      const ConstView l = from_diagonal(block, j);
      Entries *const own = y + rows[j];
      for (std::size_t k = 0; k < front_panel; ++k)
        *own[k].entries(0) -= front[j + k];
      eliminate_block(l.rows(0, front_panel).columns(0, front_panel), rows + j,
                      y);
      std::array<double, front_panel> x{};
      for (std::size_t k = 0; k < front_panel; ++k)
        x[k] = *own[k].entries(0);
#pragma omp simd
      for (std::size_t i = front_panel; i < l.n_rows; ++i)
      {
        double sum = front[j + i];
        for (std::size_t k = 0; k < front_panel; ++k)
          sum += l(i, k) * x[k];
        front[j + i] = sum;
      }
    }
    for (std::size_t i = j; i < block.n_rows; ++i)
      *y[rows[i]].entries(0) -= front[i];
    eliminate_block(from_diagonal(block, j), rows + j, y);
  }

  template <std::size_t n_lanes, typename Entries>
  PARADIAG_INLINE void
  substitute_in_front(const ConstView block,
                      const int *const rows,
                      Entries *const y,
                      double *const front)
  {
    using Unaligned = typename Register<n_lanes>::Unaligned;
    std::size_t j = block.n_columns / front_panel * front_panel;
    substitute_block(from_diagonal(block, j), rows + j, y);
    for (std::size_t i = j; i < block.n_rows; ++i)
      front[i] = *y[rows[i]].entries(0);
    while (j > 0)
    {
      j -= front_panel;
      const ConstView l = from_diagonal(block, j);
      typename Register<n_lanes>::Lanes sums[front_panel] = {};
      std::size_t i = front_panel;
      for (; i + n_lanes <= l.n_rows; i += n_lanes)
        for (std::size_t k = 0; k < front_panel; ++k)
          sums[k] += *reinterpret_cast<const Unaligned *>(&l(i, k)) *
                     *reinterpret_cast<const Unaligned *>(front + j + i);
      Entries *const own = y + rows[j];
      for (std::size_t k = 0; k < front_panel; ++k)
      {
        double sum = 0;
        for (std::size_t lane = 0; lane < n_lanes; ++lane)
          sum += sums[k][lane];
        for (std::size_t rest = i; rest < l.n_rows; ++rest)
          sum += l(rest, k) * front[j + rest];
        *own[k].entries(0) -= sum;
      }
      substitute_block(l.rows(0, front_panel).columns(0, front_panel), rows + j,
                       y);
      for (std::size_t k = 0; k < front_panel; ++k)
        front[j + k] = *own[k].entries(0);
    }
  }

  /// The forward solve for a @p range of supernodes, whose diagonal is
  /// inverted. The @p front has room for the tallest.
  template <typename Number, typename Entries>
  PARADIAG_INLINE void
  eliminate(const Supernodes &l,
            const Range range,
            const int *const targets,
            const Number *const values,
            Entries *const y,
            [[maybe_unused]] double *const front)
  {
    for (std::size_t s = range.first; s < range.end(); ++s)
    {
      const Block<const Number> block = l.block(s, values);
      const int *const rows = targets + l.row_starts[s];
      const std::size_t end = l.value_starts[s + 1];
      prefetch(values, std::max(end, l.value_starts[s] + 512),
               std::min(end + 512, l.value_starts.back()));
      if constexpr (is_scalar<Entries>)
        if (has_front(block))
        {
          eliminate_in_front(block, rows, y, front);
          continue;
        }
      eliminate_block(block, rows, y);
    }
  }

  /// The backward solve.
  template <std::size_t n_lanes, typename Number, typename Entries>
  PARADIAG_INLINE void
  substitute(const Supernodes &l,
             const Range range,
             const Number *const values,
             Entries *const y,
             [[maybe_unused]] double *const front)
  {
    for (std::size_t s = range.end(); s-- > range.first;)
    {
      const Block<const Number> block = l.block(s, values);
      const int *const rows = l.rows_of(s);
      const std::size_t first = l.value_starts[s];
      prefetch(values, first - std::min<std::size_t>(first, 512), first);
      if constexpr (is_scalar<Entries>)
        if (has_front(block))
        {
          substitute_in_front<n_lanes>(block, rows, y, front);
          continue;
        }
      substitute_block(block, rows, y);
    }
  }
} // namespace ParaDiag::internal
