#include "nonlinear/jacobian/linearization.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The factors by which a row of the pencil may change: in a step, in a
    /// window, and from the window for which it was factorised.
    constexpr double largest_jump = 30;
    constexpr double largest_range = 1e4;
    constexpr double largest_drift = 4;

    /// The most that each of the @p coefficients multiplies a row of M + sigma
    /// A by.
    Matrix
    levels(const DofMap &dofs, const double sigma, const ConstView coefficients)
    {
      Matrix result(coefficients);
      if (result.n_rows() == 0)
        return result;
      const Communicator &space = dofs.rows().communicator();
      const std::vector<double> weights =
        row_weights(dofs.pencil(), {{}, space}, 1, sigma);
      const Matrix signs = random_vectors(space, dofs.n_free(), 1, 17);
      for (std::size_t j = 0; j < result.n_rows(); ++j)
      {
        Matrix image = dofs.varying[j].on_free.product(signs);
        scale_rows(weights, image);
        const double gain = sigma * space.max(max_norm(image));
        for (std::size_t k = 0; k < result.n_columns(); ++k)
          result(j, k) = 1 + gain * std::abs(result(j, k));
      }
      return result;
    }

    double
    sigma_of(const NonlinearRun &run)
    {
      return natural_sigma(run.rules.main.equation, run.settings.n_steps);
    }

    bool
    are_within(const double factor, const double a, const double b)
    {
      return a <= factor * b && b <= factor * a;
    }

    std::optional<SparseMatrix>
    window_derivative(const NonlinearRun &run,
                      const WindowTerms &terms,
                      const ConstView x)
    {
      const Phase phase(run.lhs.clock, &Report::Times::factorization);
      // J would get the weights of Rayleigh's damping too.
      if (run.settings.stiffness_damping != 0 ||
          !run.lhs.grid.all(!run.jacobians.is_ignored))
        return std::nullopt;
      const std::size_t middle = terms.n_columns / 2;
      return run.extra.derivative(terms.moment(middle), terms.state(middle, x),
                                  mean_of(terms.coefficients()), run.lhs.grid);
    }
  } // namespace

  void
  JacobianAccount::move_on(const std::size_t step, const std::size_t until)
  {
    needed_until = until;
    if (inherited)
      inherited->workspace.solvers.move_on(step, until);
  }

  void
  JacobianAccount::bequeath(std::shared_ptr<Linearization> linearization)
  {
    inherited = std::move(linearization);
    if (!inherited)
      return;
    inherited->workspace.solvers.set_capacity(capacity);
    inherited->workspace.solvers.move_on(0, needed_until);
  }

  Linearization::Linearization(NonlinearRun &run,
                               std::optional<SparseMatrix> given,
                               Matrix coefficients,
                               const Grid &grid,
                               const double share)
    : derivative(std::move(given))
    , extra(run.extra)
    , sigma(sigma_of(run))
    , means(std::move(coefficients))
    , workspace(derivative ? make_workspace(run, grid, share) : run.workspace)
    , lhs{workspace.solvers, run.lhs.grid, run.lhs.equation, run.lhs.clock}
  {
  }

  Linearization::Linearization(NonlinearRun &run,
                               const WindowTerms &terms,
                               const ConstView x)
    : Linearization(run,
                    window_derivative(run, terms, x),
                    mean_of(terms.coefficients()),
                    run.lhs.grid)
  {
  }

  bool
  Linearization::suits(const WindowTerms &terms) const
  {
    const Matrix both = levels(
      extra.dofs, sigma, side_by_side(means, mean_of(terms.coefficients())));
    bool is_near = true;
    for (std::size_t j = 0; j < both.n_rows(); ++j)
      is_near = is_near && are_within(largest_drift, both(j, 0), both(j, 1));
    return lhs.grid.all(is_near);
  }

  bool
  Linearization::is_too_stiff_for(const ConstView coefficients) const
  {
    for (std::size_t j = 0; j < means.n_rows(); ++j)
      if (largest_jump * std::abs(coefficients(j, 0)) < std::abs(means(j, 0)))
      {
        if (!own_levels)
          own_levels = levels(extra.dofs, sigma, means);
        if ((*own_levels)(j, 0) > largest_jump)
          return true;
      }
    return false;
  }

  Workspace &
  Linearization::make_workspace(const NonlinearRun &run,
                                const Grid &grid,
                                const double share)
  {
    const Phase phase(run.lhs.clock, &Report::Times::factorization);
    const DofMap &dofs = run.extra.dofs;
    run.jacobians.relative = std::make_shared<const MatrixFamily>(
      *dofs.family, derivative->scaled(share), *run.jacobians.relative);
    if (!dofs.has_damping())
      return own.emplace(pencil.emplace(run.jacobians.relative), grid,
                         run.lhs.solvers.counts);
    return damped
      .emplace(run.jacobians.relative, grid, run.lhs.solvers.counts, run.rules,
               run.settings.final_time - run.settings.initial_time)
      .workspace;
  }

  void
  Linearization::add_product(const double factor,
                             const ConstView x,
                             const View y) const
  {
    if (const std::size_t n = extra.dofs.n_free(); derivative)
      derivative->add_to(factor, x.rows(0, n), y.rows(y.n_rows - n, n));
  }

  std::shared_ptr<Linearization>
  linearize_step(NonlinearRun &run,
                 const WindowTerms &terms,
                 const std::size_t column,
                 const ConstView x,
                 const Grid &grid)
  {
    const Phase phase(run.lhs.clock, &Report::Times::factorization);
    // Rayleigh's damping raises the weight of A, and not that of J.
    const StepRule &rule = terms.rule;
    const double share = rule.nodes.size() > 1 ?
                           1 :
                           relative(rule.terms.leading()(0, 0),
                                    rule.equation.stiffness.leading()(0, 0));
    if (!(share > 0))
      return nullptr;
    Matrix factors;
    grid.together([&]
                  { factors = run.extra.coefficients(terms.moment(column)); });
    auto derivative = run.extra.derivative(
      terms.moment(column), terms.state(column, x), factors, grid);
    return derivative ?
             std::make_shared<Linearization>(run, std::move(derivative),
                                             std::move(factors), grid, share) :
             nullptr;
  }

  std::size_t
  n_even_steps(const NonlinearRun &run, const WindowTerms &terms)
  {
    const Matrix level =
      levels(run.extra.dofs, sigma_of(run), terms.coefficients());
    std::size_t n_even = terms.n_columns;
    for (std::size_t j = 0; j < level.n_rows(); ++j)
    {
      double lowest = level(j, 0);
      double highest = lowest;
      for (std::size_t k = 1; k < n_even; ++k)
      {
        lowest = std::min(lowest, level(j, k));
        highest = std::max(highest, level(j, k));
        if (!are_within(largest_jump, level(j, k - 1), level(j, k)) ||
            !are_within(largest_range, lowest, highest))
          n_even = k;
      }
    }
    return static_cast<std::size_t>(
             run.lhs.grid.min(static_cast<double>(n_even))) /
           terms.rule.nodes.size();
  }
} // namespace ParaDiag::internal
