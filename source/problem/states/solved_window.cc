#include "problem/states/solved_window.h"

#include "base/linalg/dense.h"
#include "problem/states/reconstruction.h"

namespace ParaDiag::internal
{
  Matrix
  SolvedWindow::full_state(const std::size_t step) const
  {
    Matrix x =
      states_at(grid, changes, n_stages, n_steps(), {step - first - 1, 1});
    add(1, start, x);
    return dofs.full_state(x, boundary_values.columns(column_of(step), 1));
  }

  void
  SolvedWindow::reconstruct(
    const std::vector<std::size_t> &steps,
    const double loss,
    const std::function<void(std::size_t, ConstView)> &take) const
  {
    std::vector<std::size_t> positions = steps;
    for (std::size_t &position : positions)
      position -= first + 1;
    const auto lift = [&](const std::size_t index, const View u)
    {
      for (std::size_t j = 0; j < u.n_columns; ++j)
      {
        dofs.add_lift(boundary_values.columns(column_of(steps[index + j]), 1),
                      u.columns(j, 1));
        take(steps[index + j], u.columns(j, 1));
      }
    };
    Reconstruction{dofs, dofs.prolongation.product(start), positions, loss,
                   lift}
      .form(changes, n_stages, grid.mine(n_steps()).first);
  }
} // namespace ParaDiag::internal
