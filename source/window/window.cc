#include "window/window.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  Workspace::Workspace(const Pencil &pencil, Grid ranks)
    : pencil(pencil)
    , grid(std::move(ranks))
    , n_rows(grid.space.offsets(pencil.local_size()).back())
    , max_local_rows(static_cast<std::size_t>(
        grid.max(static_cast<double>(pencil.local_size()))))
    , factorization_bytes(static_cast<std::size_t>(
        grid.max(static_cast<double>(pencil.properties().factorization_bytes))))
    , solvers(pencil, grid.space)
  {
  }

  Matrix
  apply_window(const Context &context,
               const ConstView x,
               const std::size_t n_steps)
  {
    const std::size_t s = context.equation.n_stages();
    Matrix storage;
    const ConstView rows = by_rows(context.grid, x, n_steps, s, storage);
    const auto in_time = [&](const Symbol &symbol)
    { return to_steps(context.grid, symbol.applied_to(rows), x.n_rows, s); };

    Matrix result = in_time(context.equation.mass);
    const Symbol &b2 = context.equation.stiffness;
    const bool b2_is_identity =
      s == 1 && b2.n_lags() == 0 && b2.leading()(0, 0) == 1;
    const Matrix weighted = b2_is_identity ? Matrix() : in_time(b2);

    // In slabs, which stay in cache between the two products.
    constexpr std::size_t width = 4;
    parallel_for(
      (x.n_columns + width - 1) / width,
      [&](const std::size_t slab)
      {
        const std::size_t first = slab * width;
        const View target =
          result.columns(first, std::min(width, x.n_columns - first));
        Matrix image(x.n_rows, target.n_columns);
        context.pencil.apply_mass(target, image);
        context.pencil.apply_stiffness((b2_is_identity ? x : weighted.view())
                                         .columns(first, target.n_columns),
                                       target);
        add(1, image, target);
      },
      context.workspace.solvers.thread_safe);
    return result;
  }

  Matrix
  last_states(const Grid &grid,
              const ConstView x,
              const std::size_t n_stages,
              const std::size_t n_steps,
              const std::size_t count)
  {
    Matrix states(x.n_rows, count);
    const Range mine = grid.mine(n_steps);
    for (std::size_t step = std::max(mine.first, n_steps - count);
         step < mine.end(); ++step)
      copy(states_of(x, n_stages).columns(step - mine.first, 1),
           states.columns(step + count - n_steps, 1));
    grid.time.sum(states);
    return states;
  }

  Magnitude
  magnitude_of(const Communicator &space, const ConstView vector)
  {
    return {std::sqrt(space.sum(squared_norm(vector))),
            space.max(max_norm(vector))};
  }
} // namespace ParaDiag::internal
