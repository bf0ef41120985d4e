#include "linear/solver/step_term.h"

#include "base/linalg/dense.h"
#include "base/parallel/grid.h"

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  bool
  solve_by_stages(
    const std::function<std::shared_ptr<SolverCache>(std::size_t column,
                                                     ConstView x)> &linearize,
    const WindowEquation &equation,
    const std::size_t first_column,
    const ConstView x,
    const View r)
  {
    const std::size_t s = x.n_columns;
    const ConstView mass = equation.mass.leading();
    const ConstView stiffness = equation.stiffness.leading();
    std::vector<std::shared_ptr<SolverCache>> stages;
    std::vector<ShiftedSolver> diagonal;
    for (std::size_t i = 0; i < s; ++i)
    {
      if (!stages.emplace_back(linearize(first_column + i, x.columns(i, 1))))
        return false;
      if (Grid{{}, stages[i]->space}.caught<InvalidInput>(
            [&]
            {
              diagonal.push_back(stages[i]->get(
                max_norm(mass.rows(i, 1)), max_norm(stiffness.rows(i, 1))));
            }))
        return false;
    }

    // Each stage's own matrix is a preconditioner whose quality does not depend
    // on the mesh.
    const Communicator &space = stages[0]->space;
    const auto precondition = [&](const View y)
    {
      for (std::size_t i = 0; i < s; ++i)
        diagonal[i].solve(y.columns(i, 1));
    };
    const auto apply = [&](const ConstView y, const View result)
    {
      space.together(
        [&]
        {
          Matrix image(y.n_rows, s);
          stages[0]->pencil.apply_mass(y, image);
          multiply(image, transposed(mass), result);
          for (std::size_t i = 0; i < s; ++i)
            stages[i]->pencil.apply_stiffness(y.columns(i, 1),
                                              image.columns(i, 1));
          multiply(image, transposed(stiffness), result, 1, 1);
          precondition(result);
        });
    };
    constexpr double reduction = 1e-8;
    constexpr unsigned int most_iterations = 60;
    precondition(r);
    space.handshake();
    if (!space.all(max_norm(r) == 0))
      gmres_cycle(space, apply, r, reduction, most_iterations);
    return true;
  }
} // namespace ParaDiag::internal
