#include "window/window.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  Matrix
  expanded(const Grid &grid, const Solution &x, const std::size_t n_stages)
  {
    if (!x.factors)
      return x.dense.clone();
    const Range mine = grid.mine(x.factors->right.n_columns() / n_stages);
    return product(
      x.factors->left,
      x.factors->right.columns(mine.first * n_stages, mine.count * n_stages));
  }

  Matrix
  WindowOperator::apply(const ConstView x, const std::size_t n_steps) const
  {
    const std::size_t s = equation.n_stages();
    Matrix storage;
    const ConstView rows = by_rows(grid, x, n_steps, s, storage);
    const auto in_time = [&](const Symbol &symbol)
    { return to_steps(grid, symbol.applied_to(rows), x.n_rows, s); };

    Matrix result = in_time(equation.mass);
    const Symbol &b2 = equation.stiffness;
    const bool b2_is_identity =
      s == 1 && b2.n_lags() == 0 && b2.leading()(0, 0) == 1;
    const Matrix weighted = b2_is_identity ? Matrix() : in_time(b2);

    // In slabs, which stay in cache between the two products.
    constexpr std::size_t width = 4;
    parallel_for((x.n_columns + width - 1) / width,
                 [&](const std::size_t slab)
                 {
                   const std::size_t first = slab * width;
                   const View target = result.columns(
                     first, std::min(width, x.n_columns - first));
                   Matrix image(x.n_rows, target.n_columns);
                   pencil.apply_mass(target, image);
                   pencil.apply_stiffness((b2_is_identity ? x : weighted.view())
                                            .columns(first, target.n_columns),
                                          target);
                   add(1, image, target);
                 },
                 solvers.thread_safe);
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
