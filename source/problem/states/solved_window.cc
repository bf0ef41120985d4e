#include "problem/states/solved_window.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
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

  Matrix
  SolvedWindow::motion_after(const std::size_t step,
                             const ConstView before,
                             const Kinematics &kinematics) const
  {
    const std::size_t n = step - first;
    const Matrix weights = kinematics.weights(n);
    Matrix result = product(motion, weights.rows(0, 2));
    if (n == 0)
      return result;

    // The weights of the states sum to zero, so only their changes enter.
    const ConstView of_states = weights.rows(3, n);
    const ConstView g = boundary_values.columns(0, 1);
    multiply(difference(before, dofs.full_state(start, g)), weights.rows(2, 1),
             result, 1, 1);
    dofs.boundary_map.add_to(
      1,
      product(difference(boundary_values.columns(0, n), repeated(g, n)),
              of_states),
      result);
    dofs.prolongation.add_to(
      1, times(grid, changes, 1, padded(of_states, n_steps(), 2)), result);
    return result;
  }

  Matrix
  SolvedWindow::observed(const std::function<Matrix(ConstView)> &rows) const
  {
    if (const std::optional<LowRank> &factors = changes.factors)
      return product(rows(factors->left.rows(0, dofs.n_free())),
                     factors->right);
    const Matrix own = rows(changes.dense.rows(0, dofs.n_free()));
    Matrix values(own.n_rows(), n_steps() * n_stages);
    copy(own, values.columns(grid.mine(n_steps()).first * n_stages,
                             own.n_columns()));
    grid.time.sum(values);
    return values;
  }

  void
  SolvedWindow::truncate(const std::size_t step)
  {
    if (step == end)
      return;
    const std::size_t n_columns = (step - first) * n_stages;
    if (changes.factors)
      changes.factors->right = changes.factors->right.alias(n_columns);
    else
      changes.dense =
        to_steps(grid,
                 to_rows(grid, std::move(changes.dense), n_steps(), n_stages)
                   .alias(n_columns),
                 dofs.n_free(), n_stages);
    changes.last_states = {};
    boundary_values = boundary_values.alias(n_columns);
    end = step;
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
