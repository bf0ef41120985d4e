#include "run/forward/probes.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  SparseMatrix
  probe_weights(const RunContext &run)
  {
    const std::vector<Problem::Probe> &probes = run.problem.probes;
    const CondensedSystem &dofs = run.dofs;
    const Grid &grid = run.grid;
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

  Probes::Probes(const RunContext &run, FeedbackWatch &watch)
    : run(run)
    , watch(watch)
  {
    if (run.problem.probes.empty())
      return;
    const CondensedSystem &dofs = run.dofs;
    const SparseMatrix weights = probe_weights(run);
    on_free = weights.times(dofs.prolongation);
    on_boundary = weights.times(dofs.boundary_map);
    constants = weights.product(
      dofs.full_state(Matrix(dofs.n_free(), 1), Matrix(dofs.n_boundary(), 1)));
  }

  void
  Probes::read(const SolvedWindow &window) const
  {
    if (run.problem.probes.empty())
      return;
    const std::size_t s = window.n_stages;
    Matrix values(constants.n_rows(), window.n_steps());
    if (const std::optional<LowRank> &factors = window.changes.factors)
      multiply(on_free.product(factors->left),
               states_of(factors->right.view(), s), values);
    else
    {
      const Range mine = run.grid.mine(window.n_steps());
      on_free.add_to(1, states_of(window.changes.dense.view(), s),
                     values.columns(mine.first, mine.count));
      run.grid.time.sum(values);
    }
    on_boundary.add_to(1, states_of(window.boundary_values.view(), s), values);
    Matrix base = on_free.product(window.start);
    add(1, constants, base);
    add(1, repeated(base, window.n_steps()), values);
    broadcast_matrix(run.grid.space, values, 0);
    watch.output_probes(window.first, values);
  }
} // namespace ParaDiag::internal
