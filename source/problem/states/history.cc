#include "problem/states/history.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    last_columns(const ConstView x, const std::size_t most)
    {
      const std::size_t count = std::min(most, x.n_columns);
      return Matrix(x.columns(x.n_columns - count, count));
    }
  } // namespace

  History::History(const DofMap &dofs,
                   const Grid &grid,
                   const ConstView u,
                   const WindowEquation &equation,
                   LongMemory earlier)
    : state(dofs.free_part(u))
    , change(dofs.n_free(), 1)
    , recent(dofs.n_free(), 1)
    , last_boundary_values(dofs.boundary_part(u))
    , boundary_values(dofs.n_boundary(), 0)
    , peaks{dofs.magnitude(u), {}}
    , memory(std::move(earlier))
    , dofs(dofs)
    , grid(grid)
    , initial(u)
    , keeps_all(equation.has_long_memory)
    , depth(keeps_all ? 2 : std::max<std::size_t>(2, equation.n_lags()))
  {
    if (!memory.origin)
      memory.origin = std::make_shared<const Matrix>(u);
    else if (!keeps_all)
      recent = difference(dofs.free_part(*memory.origin),
                          repeated(state, memory.origin->n_columns()));
    boundary_values = Matrix(dofs.n_boundary(), memory.n_steps);
    std::size_t first = 0;
    for (const auto &window : memory.windows)
    {
      const ConstView values = window->boundary_values;
      copy(values, boundary_values.columns(first, values.n_columns));
      first += values.n_columns;
    }
  }

  History::History(const History &other)
    : state(other.state.clone())
    , change(other.change.clone())
    , recent(other.recent.clone())
    , last_boundary_values(other.last_boundary_values.clone())
    , boundary_values(other.boundary_values.clone())
    , peaks(other.peaks)
    , motion(other.motion.clone())
    , memory(other.memory)
    , dofs(other.dofs)
    , grid(other.grid)
    , initial(other.initial)
    , keeps_all(other.keeps_all)
    , depth(other.depth)
    , n_taken(other.n_taken)
  {
  }

  void
  History::append(SolvedWindow window)
  {
    Solution &solution = window.changes;
    const ConstView new_boundary_values =
      states_of(window.boundary_values.view(), window.n_stages);
    const std::size_t n_steps = window.n_steps();
    const std::size_t count = std::min(depth, n_steps);
    const Matrix newest = states_at(grid, solution, window.n_stages, n_steps,
                                    {n_steps - count, count});
    peaks.include(solution.peaks);
    if (keeps_all)
      remember(std::move(solution), new_boundary_values);

    const ConstView last = newest.columns(count - 1, 1);
    recent = side_by_side(last_columns(recent, depth - count), newest);
    add(-1, repeated(last, recent.n_columns()), recent);
    add(1, last, state);
    add(1, last, change);
    last_boundary_values = last_columns(new_boundary_values, 1);
    boundary_values =
      keeps_all ? side_by_side(boundary_values, new_boundary_values) :
                  side_by_side(last_columns(boundary_values, depth - count),
                               last_columns(new_boundary_values, count));
    motion = {};
    n_taken += n_steps;
    memory.n_steps += n_steps;
  }

  void
  History::remember(Solution solution, const ConstView new_boundary_values)
  {
    const std::size_t n_steps = new_boundary_values.n_columns;
    const Matrix drift = difference(state, dofs.free_part(*memory.origin));
    LongMemory::StoredWindow past{{}, {}, Matrix(new_boundary_values)};
    if (const std::optional<LowRank> &factors = solution.factors)
      past.factors = low_rank_sum(*factors, drift, ones(1, n_steps));
    else
    {
      add(1, repeated(drift, solution.dense.n_columns()), solution.dense);
      past.by_rows = to_rows(grid, std::move(solution.dense), n_steps, 1);
    }
    memory.windows.push_back(
      std::make_shared<const LongMemory::StoredWindow>(std::move(past)));
  }

  Matrix
  History::full_state(const std::size_t back) const
  {
    if (back == n_taken)
      return Matrix(initial);
    if (back > n_taken)
      return Matrix(memory.origin->columns(
        memory.origin->n_columns() - 1 - (back - n_taken), 1));
    Matrix x = state.clone();
    add(1, recent.columns(recent.n_columns() - 1 - back, 1), x);
    return dofs.full_state(
      x, boundary_values.columns(boundary_values.n_columns() - 1 - back, 1));
  }
} // namespace ParaDiag::internal
