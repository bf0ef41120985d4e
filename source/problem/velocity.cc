#include "problem/velocity.h"

#include "linalg/dense.h"
#include "window/stage_solver.h"

namespace ParaDiag::internal
{

  Matrix
  VelocityStep::first_state(const ConstView u, const ConstView v) const
  {
    Matrix ends = padded(side_by_side(u, v), dofs.n_full(), 4);
    Matrix g(dofs.n_boundary(), 1);
    forcing.boundary(1, 1, g);
    dofs.add_lift(g, ends.columns(Column::new_u, 1));
    add_boundary_velocity(1, true, ends.columns(Column::new_v, 1));
    complete(1, ends, Column::new_u, Column::new_v);
    return Matrix(ends.columns(Column::new_u, 1));
  }

  Matrix
  VelocityStep::last_velocity(const std::size_t step,
                              const ConstView old_u,
                              const ConstView new_u) const
  {
    Matrix ends(dofs.n_full(), 4);
    copy(old_u, ends.columns(Column::old_u, 1));
    copy(new_u, ends.columns(Column::new_u, 1));
    add_boundary_velocity(step, false, ends.columns(Column::old_v, 1));
    add_boundary_velocity(step, true, ends.columns(Column::new_v, 1));
    complete(step, ends, Column::old_v, Column::new_v);
    return Matrix(ends.columns(Column::new_v, 1));
  }

  void
  VelocityStep::add_boundary_velocity(const std::size_t step,
                                      const bool at_end,
                                      const View v) const
  {
    const double spacing = at_end ? -0.25 : 0.25;
    Matrix g(dofs.n_boundary(), 3);
    for (const unsigned int j : {0, 1, 2})
      forcing.boundary(step, (at_end ? 1 : 0) + j * spacing, g.columns(j, 1));
    for (std::size_t i = 0; i < g.n_rows(); ++i)
      g(i, 0) = (2 * (g(i, 1) - g(i, 0)) - (g(i, 2) - g(i, 0)) / 2) /
                (spacing * forcing.step_size());
    dofs.add_lift(g.columns(0, 1), v, 0);
  }

  void
  VelocityStep::complete(const std::size_t step,
                         Matrix &ends,
                         const Column first,
                         const Column second) const
  {
    Matrix loads(dofs.n_free(), 2);
    forcing.total_load(step - 1, loads.columns(0, 1));
    forcing.total_load(step, loads.columns(1, 1));
    if (dofs.is_all_constrained())
      return;

    Matrix x = product(loads, transposed(rule.load));
    multiply(dofs.restricted_mass(ends), transposed(rule.mass), x, -1, 1);
    multiply(dofs.restricted_stiffness(ends), transposed(rule.stiffness), x, -1,
             1);

    const auto block = [&](const Matrix &weights)
    {
      return to_complex(
        side_by_side(weights.columns(first, 1), weights.columns(second, 1)));
    };
    StageSolver(solvers, block(rule.mass), block(rule.stiffness),
                Retention::keep)
      .solve(x.view());

    const Matrix u = dofs.prolonged(x);
    add(1, u.columns(0, 1), ends.columns(first, 1));
    add(1, u.columns(1, 1), ends.columns(second, 1));
  }
} // namespace ParaDiag::internal
