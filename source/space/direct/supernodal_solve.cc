#include "space/direct/supernodal_solve.h"

#include "base/parallel/threads.h"
#include "space/direct/supernode_kernels.h"

namespace ParaDiag::internal
{
  SupernodalSolve::SupernodalSolve(const Supernodes &structure)
    : positions(structure.size())
    , l(structure)
    , targets(l.rows)
  {
    const std::size_t n = l.size();
    for (std::size_t i = 0; i < n; ++i)
      positions[l.permutation[i]] = static_cast<int>(i);
    for (std::size_t s = 0; s < l.n_supernodes(); ++s)
      tallest = std::max(tallest, l.height(s));
    if (l.groups.empty())
      return;

    std::vector<int> place(n, -1);
    for (const Range range : l.top)
      for (int j = l.first_columns[range.first];
           j < l.first_columns[range.end()]; ++j)
      {
        place[j] = static_cast<int>(top_columns.size());
        top_columns.push_back(j);
      }
    for (std::size_t g = 0; g < l.groups.size(); ++g)
      for (const Range range : l.groups[g])
        for (std::size_t k = l.row_starts[range.first];
             k < l.row_starts[range.end()]; ++k)
          if (place[l.rows[k]] >= 0)
            targets[k] =
              static_cast<int>(n + g * top_columns.size()) + place[l.rows[k]];
  }

  template <std::size_t width, typename Set, typename Number>
  void
  SupernodalSolve::sweep(const Set set,
                         const Number *lower,
                         const Number *upper,
                         const Block<Number> x) const
  {
    using Entries = Row<Number, width, Set::n_lanes>;
    constexpr std::size_t rows_per_task = 8192;
    const std::size_t n = l.size();
    const std::size_t n_rows = n + l.groups.size() * top_columns.size();
    const std::unique_ptr<Entries[]> storage(new Entries[n_rows]);
    Entries *const y = storage.get();
    for_pieces(n, rows_per_task,
               [&](const std::size_t first, const std::size_t count)
               {
                 for (std::size_t i = first; i < first + count; ++i)
                   y[positions[i]].read(x.rows(i, 1));
               });
    std::fill(y + n, y + n_rows, Entries{});

    const auto forward = [&](const std::vector<Range> &ranges)
    {
      const std::unique_ptr<double[]> front(new double[tallest]);
      for (const Range range : ranges)
        set.run(
          [&](Set /*set*/)
          { eliminate(l, range, targets.data(), lower, y, front.get()); });
    };
    const auto backward = [&](const std::vector<Range> &ranges)
    {
      const std::unique_ptr<double[]> front(new double[tallest]);
      for (auto range = ranges.rbegin(); range != ranges.rend(); ++range)
        set.run(
          [&](Set /*set*/)
          { substitute<Set::n_lanes>(l, *range, upper, y, front.get()); });
    };
    parallel_for(l.groups.size(),
                 [&](const std::size_t g) { forward(l.groups[g]); });
    for (std::size_t i = n; i < n_rows; ++i)
      y[top_columns[(i - n) % top_columns.size()]].add(1., y[i]);
    forward(l.top);
    backward(l.top);
    parallel_for(l.groups.size(),
                 [&](const std::size_t g) { backward(l.groups[g]); });

    for_pieces(n, rows_per_task,
               [&](const std::size_t first, const std::size_t count)
               {
                 for (std::size_t i = first; i < first + count; ++i)
                   y[positions[i]].write(x.rows(i, 1));
               });
  }

  template <typename Number>
  void
  SupernodalSolve::solve(const Number *lower,
                         const Number *upper,
                         const Block<Number> x) const
  {
    for (std::size_t j = 0; j < x.n_columns; j += block_width)
    {
      const Block<Number> part =
        x.columns(j, std::min(block_width, x.n_columns - j));
      with_instruction_set(
        [&](const auto set)
        {
          if (part.n_columns == 1)
            sweep<1>(set, lower, upper, part);
          else if (part.n_columns <= block_width / 2)
            sweep<block_width / 2>(set, lower, upper, part);
          else
            sweep<block_width>(set, lower, upper, part);
        });
    }
  }

  template void
  SupernodalSolve::solve(const double *, const double *, View) const;
  template void
  SupernodalSolve::solve(const Complex *,
                         const Complex *,
                         Block<Complex>) const;
} // namespace ParaDiag::internal
