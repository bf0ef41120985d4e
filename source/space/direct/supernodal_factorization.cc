#include "space/direct/supernodal_factorization.h"

#include "base/linalg/fortran.h"
#include "base/parallel/threads.h"
#include "space/direct/supernode_kernels.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// Columns of a large supernode that one thread updates.
    constexpr std::size_t column_grain = 128;

    /// y -= weight * x
    template <typename Number>
    PARADIAG_INLINE void
    subtract(const Number weight,
             const Number *x,
             Number *y,
             const std::size_t n)
    {
      const auto *const from = reinterpret_cast<const double *>(x);
      auto *const to = reinterpret_cast<double *>(y);
      if constexpr (std::is_same_v<Number, double>)
        for (std::size_t i = 0; i < n; ++i)
          to[i] -= weight * from[i];
      else
        for (std::size_t i = 0; i < 2 * n; i += 2)
        {
          to[i] -= weight.real() * from[i] - weight.imag() * from[i + 1];
          to[i + 1] -= weight.real() * from[i + 1] + weight.imag() * from[i];
        }
    }

    /// c -= a * (the first rows of b)^T, on and below the diagonal.
    template <typename Number>
    void
    subtract_product(const Block<Number> a,
                     const Block<Number> b,
                     const Block<Number> c)
    {
      // Threads queue for OpenBLAS's buffers, which costs more than a small
      // product.
      constexpr std::size_t worth_blas = 4000;
      if (c.n_rows * c.n_columns * a.n_columns < worth_blas)
      {
        vectorized(
          [&](auto /*set*/)
          {
            for (std::size_t j = 0; j < c.n_columns; ++j)
              for (std::size_t k = 0; k < a.n_columns; ++k)
                subtract(b(j, k), &a(j, k), &c(j, j), c.n_rows - j);
          });
        return;
      }
      blas_gemm<Number>('N', 'T', -1, a, b, 1, c);
    }

    /// The same dense block of the factors L and U^T. With symmetry they are
    /// one.
    template <typename Number>
    struct Blocks
    {
      std::size_t
      n_sides() const
      {
        return sides[0].data == sides[1].data ? 1 : 2;
      }

      Blocks
      part(const std::size_t row,
           const std::size_t column,
           const std::size_t width) const
      {
        const std::size_t height = sides[0].n_rows - row;
        return {{sides[0].rows(row, height).columns(column, width),
                 sides[1].rows(row, height).columns(column, width)}};
      }

      std::array<Block<Number>, 2> sides;
    };

    /// Leaves the diagonal inverted, for the solves.
    template <typename Number>
    PARADIAG_INLINE void
    factorize_narrow(const Blocks<Number> blocks)
    {
      const std::size_t n_rows = blocks.sides[0].n_rows;
      for (std::size_t j = 0; j < blocks.sides[0].n_columns; ++j)
      {
        for (std::size_t side = 0; side < blocks.n_sides(); ++side)
          for (std::size_t k = 0; k < j; ++k)
            subtract(blocks.sides[1 - side](j, k), &blocks.sides[side](j, k),
                     &blocks.sides[side](j, j), n_rows - j);

        // Each side takes the root of the pivot, and L a real one's sign.
        const Number pivot = blocks.sides[0](j, j);
        const double sign = std::is_same_v<Number, double> &&
                                blocks.n_sides() == 2 && std::real(pivot) < 0 ?
                              -1 :
                              1;
        Number scale = 1. / std::sqrt(sign * pivot);
        for (std::size_t side = 0; side < blocks.n_sides();
             ++side, scale *= sign)
        {
          Number *const column = blocks.sides[side].column(j);
          for (std::size_t i = j + 1; i < n_rows; ++i)
            column[i] = times(scale, column[i]);
          column[j] = sign * scale;
        }
      }
    }

    /// Factorises a supernode, by halves so that most of the work is GEMM.
    template <typename Number>
    void
    factorize_dense(const Blocks<Number> blocks)
    {
      const std::size_t width = blocks.sides[0].n_columns;
      if (width <= 8)
      {
        vectorized([&](auto /*set*/) { factorize_narrow(blocks); });
        return;
      }
      const std::size_t half = width / 2;
      factorize_dense(blocks.part(0, 0, half));
      for_pieces(
        width - half,
        std::clamp<std::size_t>((width - half + 1) / 2, 16, column_grain),
        [&](const std::size_t first, const std::size_t count)
        {
          const Blocks<Number> done = blocks.part(half + first, 0, half);
          const Blocks<Number> next =
            blocks.part(half + first, half + first, count);
          for (std::size_t side = 0; side < blocks.n_sides(); ++side)
            subtract_product(done.sides[side], done.sides[1 - side],
                             next.sides[side]);
        });
      factorize_dense(blocks.part(half, half, width - half));
    }
  } // namespace

  /// Computes the factors of one matrix, supernode by supernode, looking left.
  template <typename Number>
  class SupernodalFactorization::Elimination
  {
  public:
    Elimination(const SupernodalFactorization &plan,
                const Values<Number> &matrix)
      : values(plan.l.value_starts.back(), plan.sides.size(), Pages::on_demand)
      , plan(plan)
      , matrix(matrix)
    {
    }

    /// Factorises supernodes once all earlier ones that matter are done.
    void
    eliminate(const std::vector<Range> &ranges)
    {
      std::vector<int> local_row(l.size());
      for (const Range range : ranges)
        for (std::size_t s = range.first; s < range.end(); ++s)
        {
          for (std::size_t i = 0; i < l.height(s); ++i)
            local_row[l.rows_of(s)[i]] = static_cast<int>(i);
          for_pieces(l.width(s), column_grain,
                     [&](const std::size_t first, const std::size_t count) {
                       assemble(s, {first, count}, local_row);
                     });
          factorize_dense(blocks(s));
        }
    }

    /// Whether the rows of the factors are small enough for the rounding errors
    /// to be those of a stable method.
    bool
    is_stable() const
    {
      const auto squared = [](const Number x)
      { return std::real(x) * std::real(x) + std::imag(x) * std::imag(x); };
      // Cholesky's factor cannot grow.
      const bool is_bounded =
        std::is_same_v<Number, double> && values.n_columns() == 1;
      std::vector<double> squares(l.size());
      for (std::size_t side = 0; side < values.n_columns(); ++side)
        for (std::size_t s = 0; s < l.n_supernodes(); ++s)
        {
          const Block<const Number> block = l.block(s, values.column(side));
          for (std::size_t j = 0; j < block.n_columns; ++j)
          {
            if (!std::isfinite(squared(block(j, j))))
              return false;
            squares[l.rows_of(s)[j]] += 1 / squared(block(j, j));
            for (std::size_t i = j + 1; i < block.n_rows && !is_bounded; ++i)
              squares[l.rows_of(s)[i]] += squared(block(i, j));
          }
        }

      const double allowed_growth =
        30. * static_cast<double>(values.n_columns());
      const std::vector<Index> &starts = plan.entries.starts;
      for (std::size_t i = 0; i < l.size(); ++i)
      {
        double largest = 0;
        for (Index k = starts[l.permutation[i]];
             k < starts[l.permutation[i] + 1]; ++k)
          largest = std::max(largest, std::abs(std::real(matrix[k])) +
                                        std::abs(std::imag(matrix[k])));
        if (!(squares[i] <= allowed_growth * largest))
          return false;
      }
      return true;
    }

    /// A column for each side.
    BasicMatrix<Number> values;

  private:
    Blocks<Number>
    blocks(const std::size_t s)
    {
      return {{l.block(s, values.column(0)),
               l.block(s, values.column(values.n_columns() - 1))}};
    }

    /// Fills some @p columns of supernode @p s with the matrix, less what the
    /// earlier supernodes contribute.
    void
    assemble(const std::size_t s,
             const Range columns,
             const std::vector<int> &local_row)
    {
      const Blocks<Number> target = blocks(s);
      const int first = l.first_columns[s] + static_cast<int>(columns.first);
      const int end = first + static_cast<int>(columns.count);
      for (std::size_t side = 0; side < plan.sides.size(); ++side)
        for (int j = first; j < end; ++j)
        {
          const auto &[starts, places] = plan.sides[side];
          for (int k = starts[j]; k < starts[j + 1]; ++k)
            target.sides[side](local_row[places[k].row], local_row[j]) =
              matrix[places[k].entry];
        }

      std::vector<Number> product;
      std::vector<int> where;
      for (const Contribution &contribution : plan.contributions[s])
      {
        const int *const all = l.rows_of(contribution.source);
        const int *const last = all + contribution.first + contribution.count;
        const int *const rows =
          std::lower_bound(all + contribution.first, last, first);
        const std::size_t width = std::lower_bound(rows, last, end) - rows;
        const Blocks<Number> source =
          blocks(contribution.source)
            .part(rows - all, 0, l.width(contribution.source));
        const std::size_t height = width > 0 ? source.sides[0].n_rows : 0;
        where.resize(height);
        for (std::size_t i = 0; i < height; ++i)
          where[i] = local_row[rows[i]];

        for (std::size_t side = 0; side < plan.sides.size() && width > 0;
             ++side)
        {
          product.assign(height * width, 0);
          subtract_product(source.sides[side], source.sides[1 - side],
                           {product.data(), height, width, height});
          for (std::size_t j = 0; j < width; ++j)
          {
            Number *const column = target.sides[side].column(where[j]);
            for (std::size_t i = j; i < height; ++i)
              column[where[i]] += product[i + j * height];
          }
        }
      }
    }

    const SupernodalFactorization &plan;
    const Supernodes &l = plan.l;
    const Values<Number> &matrix;
  };

  SupernodalFactorization::SupernodalFactorization(const Pattern &entries,
                                                   Supernodes structure)
    : entries(entries)
    , l(std::move(structure))
    , solves(l)
    , contributions(l.n_supernodes())
    , sides(entries.symmetric ? 1 : 2)
  {
    const std::size_t n = l.size();
    std::vector<int> supernode_of(n);
    for (std::size_t s = 0; s < l.n_supernodes(); ++s)
      std::fill_n(&supernode_of[l.first_columns[s]], l.width(s), to_int(s));
    for (std::size_t s = 0; s < l.n_supernodes(); ++s)
    {
      const int *const rows = l.rows_of(s);
      for (int i = to_int(l.width(s)), end = to_int(l.height(s)); i < end;)
      {
        const int target = supernode_of[rows[i]];
        const auto next = static_cast<int>(
          std::lower_bound(rows + i, rows + end, l.first_columns[target + 1]) -
          rows);
        contributions[target].push_back({to_int(s), i, next - i});
        i = next;
      }
    }

    const auto for_places = [&](const std::size_t side, const auto &take)
    {
      for (std::size_t row = 0; row < n; ++row)
        for (Index k = entries.starts[row]; k < entries.starts[row + 1]; ++k)
        {
          int i = solves.positions[row];
          int j = solves.positions[entries.columns[k]];
          // Symmetry holds only to rounding, so an entry may lack its mirror
          // image. The analysis has seen the lower triangle.
          if (entries.symmetric ? i < j : side == 1)
            std::swap(i, j);
          if (entries.symmetric ?
                entries.columns[k] <= static_cast<Index>(row) :
                i >= j)
            take(j, Place{static_cast<int>(k), i});
        }
    };
    parallel_for(sides.size(),
                 [&](const std::size_t side)
                 {
                   std::vector<int> &starts = sides[side].starts;
                   starts.resize(n + 1);
                   for_places(side, [&](const int j, Place /*place*/)
                              { ++starts[j + 1]; });
                   std::partial_sum(starts.begin(), starts.end(),
                                    starts.begin());
                   sides[side].places.resize(starts.back());
                   std::vector<int> next = starts;
                   for_places(side, [&](const int j, const Place place)
                              { sides[side].places[next[j]++] = place; });
                 });
  }

  template <typename Number>
  Factors<Number>
  SupernodalFactorization::factorize(const Values<Number> &matrix) const
  {
    Elimination<Number> elimination(*this, matrix);
    parallel_for(l.groups.size(), [&](const std::size_t g)
                 { elimination.eliminate(l.groups[g]); });
    elimination.eliminate(l.top);
    if (!elimination.is_stable())
      return nullptr;
    return solver_from<Number>(
      [this, values = std::move(elimination.values)](const Block<Number> x) {
        solves.solve(values.column(0), values.column(values.n_columns() - 1),
                     x);
      });
  }

  template Factors<double>
  SupernodalFactorization::factorize(const Values<double> &) const;
  template Factors<Complex>
  SupernodalFactorization::factorize(const Values<Complex> &) const;
} // namespace ParaDiag::internal
