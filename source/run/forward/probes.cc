#include "run/forward/probes.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  SparseMatrix
  probe_weights(const std::vector<Problem::Probe> &probes,
                const DofMap &dofs,
                const Grid &grid)
  {
    SparseRows entries;
    grid.together(
      [&]
      {
        for (std::size_t j = 0; j < probes.size(); ++j)
        {
          require(probes[j].size == dofs.n_full(), "The weights of probe ", j,
                  " have size ", probes[j].size, " where the matrices have ",
                  dofs.n_full(),
                  " rows. Give them their size; after remeshing, call "
                  "clear_probes().");
          require(static_cast<bool>(probes[j].receive), "Probe ", j,
                  " has an empty callback. Give it one.");
          for (const auto &[row, weight] : probes[j].weights)
          {
            if (!std::isfinite(weight))
              throw InvalidInput(
                text("Probe ", j, " has a NaN or an infinite weight in row ",
                     dofs.rows().label(row), ". Check how it is computed."));
            entries.add(dofs.rows().first() + static_cast<Index>(row), weight);
          }
          entries.end_row();
        }
      });

    // Each rank has made its part of every probe, and the first sums them.
    const Partition parts(grid.space, probes.size());
    const Partition sums(grid.space,
                         grid.space.rank() == 0 ? probes.size() : 0);
    SparseRows terms;
    for (std::size_t j = 0; j < sums.local_size(); ++j)
    {
      for (std::size_t p = 0; p < grid.space.size(); ++p)
        terms.add(static_cast<Index>(p * probes.size() + j), 1);
      terms.end_row();
    }
    return SparseMatrix(sums, parts, std::move(terms))
      .times({parts, dofs.rows(), std::move(entries)});
  }

  Probes::Probes(const Problem &problem,
                 const DofMap &dofs,
                 const Forcing &forcing,
                 const Grid &grid,
                 FeedbackWatch &watch)
    : probes(problem.probes)
    , forcing(forcing)
    , grid(grid)
    , watch(watch)
  {
    if (probes.empty())
      return;
    const SparseMatrix weights = probe_weights(probes, dofs, grid);
    on_free = weights.times(dofs.prolongation);
    on_boundary = weights.times(dofs.boundary_map);
    Matrix offset(dofs.n_full(), 1);
    dofs.add_lift(Matrix(dofs.n_boundary(), 1), offset);
    constants = weights.product(offset);
  }

  void
  Probes::read(const Solution &solution,
               const ConstView start,
               const ConstView boundary_values,
               const std::size_t first_step,
               const std::size_t n_stages) const
  {
    if (probes.empty())
      return;
    const std::size_t n_steps = boundary_values.n_columns;
    Matrix values(constants.n_rows(), n_steps);
    if (solution.factors)
      multiply(on_free.product(solution.factors->left),
               states_of(solution.factors->right.view(), n_stages), values);
    else
    {
      const Range mine = grid.mine(n_steps);
      on_free.add_to(1, states_of(solution.dense.view(), n_stages),
                     values.columns(mine.first, mine.count));
      grid.time.sum(values);
    }
    on_boundary.add_to(1, boundary_values, values);
    Matrix base = on_free.product(start);
    add(1, constants, base);
    add(1, repeated(base, n_steps), values);
    broadcast_matrix(grid.space, values, 0);

    grid.together(
      [&]
      {
        for (std::size_t k = 0; k < n_steps; ++k)
        {
          for (std::size_t j = 0; j < probes.size(); ++j)
            probes[j].receive(forcing.time(first_step + k), values(j, k));
          watch.after_output(first_step + k, 1);
        }
      });
  }
} // namespace ParaDiag::internal
