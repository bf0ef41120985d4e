#include "nonlinear/jacobian/jacobian_renewal.h"

#include "base/linalg/dense.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The factors by which a row of the pencil may change: in a step, in a
    /// window, from the window for which it was factorised, and downwards in
    /// plain steps.
    constexpr double largest_jump = 30;
    constexpr double largest_range = 1e4;
    constexpr double largest_drift = 4;
    constexpr double largest_fall = 15;

    /// The most that the varying matrix @p j, with this @p coefficient,
    /// multiplies a row of M + sigma A by.
    double
    level(const NonlinearRun &run,
          const std::size_t j,
          const double coefficient)
    {
      const CondensedSystem &dofs = run.extra.dofs;
      while (run.relative_sizes.size() <= j)
      {
        const Communicator &space = run.lhs.grid.space;
        const double sigma =
          natural_sigma(run.rules.main.equation, run.settings.n_steps);
        Matrix image = dofs.varying[run.relative_sizes.size()].on_free.product(
          random_vectors(space, dofs.n_free(), 1, 17));
        scale_rows(row_weights(dofs.pencil(), {{}, space}, 1, sigma), image);
        run.relative_sizes.push_back(sigma * space.max(max_norm(image)));
      }
      return 1 + run.relative_sizes[j] * std::abs(coefficient);
    }

    /// Whether the coefficients @p a make some row more than @p factor times as
    /// stiff as the coefficients @p b do.
    bool
    is_stiffer(const NonlinearRun &run,
               const ConstView a,
               const double factor,
               const ConstView b)
    {
      for (std::size_t j = 0; j < a.n_rows; ++j)
        if (std::abs(a(j, 0)) > factor * std::abs(b(j, 0)) &&
            level(run, j, a(j, 0)) > factor * level(run, j, b(j, 0)))
          return true;
      return false;
    }

    bool
    differ(const NonlinearRun &run,
           const ConstView a,
           const double factor,
           const ConstView b)
    {
      return is_stiffer(run, a, factor, b) || is_stiffer(run, b, factor, a);
    }
  } // namespace

  bool
  FrozenJacobian::is_stale(const StepTerm &term, const std::size_t column) const
  {
    return has_wasted_its_cost() ||
           (current && term.is_too_stiff(*current, column));
  }

  void
  FrozenJacobian::count_step(const unsigned int n_iterations)
  {
    fewest_iterations = std::min(fewest_iterations, n_iterations);
    waste += n_iterations - fewest_iterations;
  }

  bool
  FrozenJacobian::renew(StepTerm &term,
                        const std::size_t column,
                        const ConstView x)
  {
    const bool had_one = current != nullptr;
    use(is_ignored ? nullptr : term.linearize(column, x));
    return had_one || current;
  }

  void
  FrozenJacobian::use(std::shared_ptr<Jacobian> given)
  {
    waste = 0;
    fewest_iterations = std::numeric_limits<unsigned int>::max();
    if (given || current)
      solver.reset();
    current = std::move(given);
  }

  bool
  FrozenJacobian::factorize()
  {
    while (!solver)
    {
      singularity = Grid{{}, plain.space}.caught<InvalidInput>(
        [&]
        {
          solver.emplace(step_solver(current ? current->solvers() : plain,
                                     equation, accuracy));
        });
      if (!singularity)
        break;
      solver.reset();
      if (!std::exchange(current, nullptr))
        return false;
    }
    return true;
  }

  void
  FrozenJacobian::solve(const View x)
  {
    if (!factorize())
      std::rethrow_exception(singularity);

    // A direct solver takes several columns for little more than one.
    const std::size_t s = equation.n_stages();
    const std::size_t width = s == 1 && !plain.iterative ? x.n_columns : s;
    for (std::size_t first = 0; first < x.n_columns; first += width)
      solver->solve(x.columns(first, width));
  }

  bool
  FrozenJacobian::solve_by_stages(StepTerm &term,
                                  const std::size_t first_column,
                                  const ConstView x,
                                  const View r) const
  {
    const std::size_t s = x.n_columns;
    const Communicator &space = plain.space;
    const ConstView mass = equation.mass.leading();
    const ConstView stiffness = equation.stiffness.leading();
    std::vector<std::shared_ptr<Jacobian>> stages;
    std::vector<ShiftedSolver> diagonal;
    for (std::size_t i = 0; i < s; ++i)
    {
      if (!stages.emplace_back(
            term.linearize(first_column + i, x.columns(i, 1))))
        return false;
      if (Grid{{}, space}.caught<InvalidInput>(
            [&]
            {
              diagonal.push_back(stages[i]->solvers().get(
                max_norm(mass.rows(i, 1)), max_norm(stiffness.rows(i, 1))));
            }))
        return false;
    }

    // Each stage's own matrix is a preconditioner whose quality does not depend
    // on the mesh.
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
          for (std::size_t i = 0; i < s; ++i)
            stages[i]->solvers().pencil.apply_mass(y.columns(i, 1),
                                                   image.columns(i, 1));
          multiply(image, transposed(mass), result);
          for (std::size_t i = 0; i < s; ++i)
            stages[i]->solvers().pencil.apply_stiffness(y.columns(i, 1),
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

  bool
  is_too_stiff(const NonlinearRun &run,
               const Jacobian &jacobian,
               const ConstView coefficients)
  {
    return is_stiffer(run, jacobian.coefficients, largest_fall, coefficients);
  }

  bool
  suits(const NonlinearRun &run,
        const Jacobian &jacobian,
        const WindowTerms &terms)
  {
    return run.lhs.grid.all(!differ(run, jacobian.coefficients, largest_drift,
                                    mean_of(terms.coefficients())));
  }

  std::size_t
  n_even_steps(const NonlinearRun &run, const WindowTerms &terms)
  {
    const ConstView a = terms.coefficients();
    std::size_t n_even = terms.n_columns;
    for (std::size_t j = 0; j < a.n_rows; ++j)
    {
      double lowest = infinity;
      double highest = 0;
      for (std::size_t k = 0; k < n_even; ++k)
      {
        lowest = std::min(lowest, level(run, j, a(j, k)));
        highest = std::max(highest, level(run, j, a(j, k)));
        if (highest > largest_range * lowest ||
            (k > 0 &&
             differ(run, a.columns(k - 1, 1), largest_jump, a.columns(k, 1))))
          n_even = k;
      }
    }
    return static_cast<std::size_t>(
             run.lhs.grid.min(static_cast<double>(n_even))) /
           terms.rule.nodes.size();
  }
} // namespace ParaDiag::internal
