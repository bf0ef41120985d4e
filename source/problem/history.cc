#include "problem/history.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"

namespace ParaDiag::internal
{
  History::History(const DofMap &dofs,
                   const Grid &grid,
                   const ConstView u,
                   const WindowEquation &equation,
                   const std::size_t n_steps)
    : largest_state(magnitude_of(grid.space, u))
    , grid(grid)
    , n_total(n_steps)
    , keeps_all(equation.has_long_memory)
    , depth(keeps_all ? 1 : std::max<std::size_t>(1, equation.n_lags()))
    , recent(dofs.n_free(), 0)
  {
    Matrix vectors =
      padded(dofs.prolonged(dofs.free_part(u)), dofs.n_full(), 3);
    copy(u, vectors.columns(initial_lift, 1));
    add(-1, vectors.columns(initial_state, 1),
        vectors.columns(initial_lift, 1));
    dofs.add_lift(Matrix(dofs.n_boundary(), 1), vectors.columns(offset, 1));
    mass_terms = dofs.restricted_mass(vectors);
    stiffness_terms = dofs.restricted_stiffness(vectors);
  }

  void
  History::append(const Solution &solution,
                  const std::size_t n_steps,
                  const std::size_t n_stages)
  {
    const std::size_t count = std::min(depth, n_steps);
    const auto states = [&](const ConstView x)
    { return states_of(x, n_stages); };
    const Matrix newest =
      solution.factors ?
        product(
          solution.factors->left,
          states(solution.factors->right).columns(n_steps - count, count)) :
        last_states(grid, solution.dense, n_stages, n_steps, count);
    const std::size_t n_kept = std::min(depth - count, recent.n_columns());
    recent =
      side_by_side(recent.columns(recent.n_columns() - n_kept, n_kept), newest);

    if (keeps_all && n_taken + n_steps < n_total)
    {
      const Range rows = grid.mine(recent.n_rows());
      if (n_taken == 0)
        archive = Matrix(rows.count, n_total);
      Matrix storage;
      if (solution.factors)
        multiply(solution.factors->left.rows(rows.first, rows.count),
                 states(solution.factors->right),
                 archive.columns(n_taken, n_steps));
      else
        copy(by_rows(grid, states(solution.dense), n_steps, 1, storage),
             archive.columns(n_taken, n_steps));
    }
    n_taken += n_steps;
    largest_state.include(solution.largest_state);
  }
} // namespace ParaDiag::internal
