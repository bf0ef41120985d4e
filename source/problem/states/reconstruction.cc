#include "problem/states/reconstruction.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "problem/states/nested_bases.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t rows_per_task = 2048;

    /// With fewer rows on each rank, planning nested bases takes longer than it
    /// saves.
    constexpr Index fewest_nested_rows = 2048;

    /// Large bases get pages of their own, which would come on top of those
    /// that the solvers' temporaries have left idle in the heap.
    void
    make_room([[maybe_unused]] const std::size_t n_entries)
    {
#ifdef __GLIBC__
      constexpr std::size_t large = 64 << 20;
      if (sizeof(double) * n_entries >= large)
        malloc_trim(0);
#endif
    }
  } // namespace

  void
  Reconstruction::form(const Solution &solution,
                       const std::size_t stride,
                       const std::size_t first_held) const
  {
    const Communicator &space = dofs.rows().communicator();
    if (solution.factors)
    {
      expand(*solution.factors,
             std::min(solution.peaks.state.l2, solution.peaks.change.l2),
             stride);
      return;
    }
    Matrix slab(start.n_rows, std::min(slab_width, positions.size()),
                Pages::recycled);
    const ConstView changes =
      states_of(solution.dense.rows(0, dofs.n_free()), stride);
    for (std::size_t first = 0; first < positions.size(); first += slab_width)
    {
      const View u =
        slab.columns(0, std::min(slab_width, positions.size() - first));
      parallel_for(
        u.n_columns,
        [&](const std::size_t j)
        {
          copy(start, u.columns(j, 1));
          dofs.prolongation.add_to(
            1, changes.columns(positions[first + j] - first_held, 1),
            u.columns(j, 1));
        },
        space.size() == 1 && u.n_rows > rows_per_task);
      take(first, u);
    }
  }

  void
  Reconstruction::expand(const LowRank &factors,
                         const double scale,
                         const std::size_t stride) const
  {
    if (positions.empty())
      return;
    const std::size_t m = factors.rank();
    const ConstView patterns = factors.left.rows(0, dofs.n_free());
    const std::vector<double> lengths =
      column_norms(dofs.rows().communicator(), patterns);

    const bool is_worth_nesting =
      dofs.rows().global_size() >=
      fewest_nested_rows * dofs.rows().communicator().size();
    const std::size_t n_steps = positions.size();
    constexpr std::size_t chunk_length = NestedBases::longest;
    std::vector<std::optional<NestedBases>> chunks(
      (n_steps + chunk_length - 1) / chunk_length);
    parallel_for(chunks.size(),
                 [&](const std::size_t c)
                 {
                   Matrix y(m,
                            std::min(chunk_length, n_steps - c * chunk_length));
                   for (std::size_t j = 0; j < y.n_columns(); ++j)
                     copy(states_of(factors.right.view(), stride)
                            .columns(positions[c * chunk_length + j], 1),
                          y.columns(j, 1));
                   if (is_worth_nesting)
                     chunks[c].emplace(std::move(y), lengths, loss, scale);
                   else
                     chunks[c].emplace(y);
                 });

    std::size_t n_vectors = 0;
    for (const auto &chunk : chunks)
      n_vectors = std::max(n_vectors, chunk->n_vectors());
    make_room(dofs.n_full() * n_vectors);
    Matrix bases(dofs.n_full(), n_vectors, Pages::on_demand);
    Matrix slabs(dofs.n_full(), 2 * std::min(slab_width, n_steps),
                 Pages::on_demand);

    // One sweep over the factors, and then in place, through the idle slabs.
    const auto prolong = [&](const ConstView directions, const View target)
    {
      multiply(patterns, directions, target.rows(0, dofs.n_free()));
      for (std::size_t j = 0; j < target.n_columns; j += slabs.n_columns())
      {
        const View part =
          target.columns(j, std::min(slabs.n_columns(), target.n_columns - j));
        const View free =
          slabs.rows(0, dofs.n_free()).columns(0, part.n_columns);
        copy(part.rows(0, dofs.n_free()), free);
        dofs.prolongation.apply(free, part);
      }
    };

    std::size_t first = 0;
    for (const auto &chunk : chunks)
      chunk->visit(bases, prolong,
                   [&](const ConstView basis, const ConstView y)
                   {
                     form_product(first, basis, y, slabs);
                     first += y.n_columns;
                   });
  }

  void
  Reconstruction::form_product(const std::size_t first,
                               const ConstView basis,
                               const ConstView y,
                               const View slabs) const
  {
    const auto width = [&](const std::size_t j)
    { return j < y.n_columns ? std::min(slab_width, y.n_columns - j) : 0; };
    const auto slab = [&](const std::size_t j)
    { return slabs.columns(j / slab_width % 2 * slab_width, width(j)); };
    const std::size_t n_tasks = basis.n_rows / rows_per_task + 1;
    const auto form_part = [&](const std::size_t j, const std::size_t task)
    {
      const std::size_t row = task * rows_per_task;
      const std::size_t height = std::min(rows_per_task, basis.n_rows - row);
      if (width(j) == 0)
        return;
      const View target = slab(j).rows(row, height);
      copy(repeated(start.rows(row, height), width(j)), target);
      multiply(basis.rows(row, height), y.columns(j, width(j)), target, 1, 1);
    };

    // One slab is formed while the user looks at the one before.
    parallel_for(n_tasks, [&](const std::size_t task) { form_part(0, task); });
    for (std::size_t j = 0; j < y.n_columns; j += slab_width)
      overlap([&] { take(first + j, slab(j)); }, n_tasks,
              [&](const std::size_t task) { form_part(j + slab_width, task); });
  }
} // namespace ParaDiag::internal
