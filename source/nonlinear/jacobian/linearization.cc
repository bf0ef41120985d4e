#include "nonlinear/jacobian/linearization.h"

#include "base/linalg/dense.h"
#include "nonlinear/jacobian/jacobian_renewal.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The sigma of a step's matrix M + sigma A.
    double
    step_sigma(const NonlinearRun &run)
    {
      const WindowEquation &equation = run.rules.main.equation;
      return relative(max_norm(equation.stiffness.leading()),
                      max_norm(equation.mass.leading()));
    }

    TermDerivatives
    window_derivative(const NonlinearRun &run,
                      const WindowTerms &terms,
                      const ConstView x)
    {
      const Phase phase(run.lhs.clock, &Report::Times::factorization);
      // J would get the weights of Rayleigh's damping too.
      if (run.settings.stiffness_damping != 0 ||
          !run.lhs.grid.all(!run.jacobians.is_ignored))
        return {};
      const std::size_t middle = terms.n_columns / 2;
      return run.extra.derivatives(
        terms.stage_time(middle), terms.state(middle, x),
        mean_of(terms.coefficients()), step_sigma(run), run.lhs.grid);
    }
  } // namespace

  void
  JacobianCache::move_on(const std::size_t step, const std::size_t until)
  {
    needed_until = until;
    if (inherited)
      inherited->solvers().move_on(step, until);
  }

  void
  JacobianCache::keep_for_next_step_size(
    std::shared_ptr<Jacobian> linearization)
  {
    inherited = std::move(linearization);
    if (!inherited)
      return;
    inherited->solvers().set_capacity(capacity);
    inherited->solvers().move_on(0, needed_until);
  }

  Linearization::Linearization(NonlinearRun &run,
                               TermDerivatives given,
                               Matrix at,
                               const Grid &grid,
                               const double share)
    : derivatives(std::move(given))
    , extra_capacity(
        derivatives.capacity && run.extra.dofs.reference_capacity ?
          derivatives.capacity->plus(-1, *run.extra.dofs.reference_capacity) :
          derivatives.capacity)
    , n_free(run.extra.dofs.n_free())
    , workspace(derivatives ? make_workspace(run, grid, share) : run.workspace)
    , lhs{workspace.solvers, run.lhs.grid, run.lhs.equation, run.lhs.clock}
  {
    coefficients = std::move(at);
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

  Workspace &
  Linearization::make_workspace(const NonlinearRun &run,
                                const Grid &grid,
                                const double share)
  {
    const Phase phase(run.lhs.clock, &Report::Times::factorization);
    const CondensedSystem &dofs = run.extra.dofs;
    run.jacobians.last_family =
      dofs.linearized(derivatives.capacity, derivatives.force, share,
                      *run.jacobians.last_family);
    if (!dofs.has_damping())
      return own.emplace(pencil.emplace(run.jacobians.last_family), grid,
                         run.lhs.solvers.counts);
    return damped
      .emplace(run.jacobians.last_family, grid, run.lhs.solvers.counts,
               run.rules, run.settings.final_time - run.settings.initial_time)
      .workspace;
  }

  void
  Linearization::add_product(const double factor,
                             const ConstView x,
                             const View y) const
  {
    // With a damping matrix, the forces act on the last of several blocks.
    if (derivatives.force)
      derivatives.force->add_to(factor, x.rows(0, n_free),
                                y.rows(x.n_rows - n_free, n_free));
    if (extra_capacity)
      extra_capacity->add_to(factor, x, y.rows(n_free, n_free));
  }

  void
  UsersTerm::evaluate(const std::size_t column, const ConstView x, const View n)
  {
    const Phase phase(run.lhs.clock, &Report::Times::forcing);
    terms.evaluate({column}, x, n);
  }

  std::shared_ptr<Jacobian>
  UsersTerm::linearize(const std::size_t column, const ConstView x)
  {
    const Phase phase(run.lhs.clock, &Report::Times::factorization);
    if (keeps_jacobians)
      run.jacobians.keep_for_next_step_size(nullptr);
    // Rayleigh's damping raises the weight of A, and not that of J.
    const StepRule &rule = terms.rule;
    const double share = rule.nodes.size() > 1 ?
                           1 :
                           relative(rule.terms.leading()(0, 0),
                                    rule.equation.stiffness.leading()(0, 0));
    if (!(share > 0) && !rule.storage)
      return nullptr;
    Matrix factors;
    grid.together(
      [&] { factors = run.extra.coefficients(terms.stage_time(column)); });
    TermDerivatives derivatives =
      run.extra.derivatives(terms.stage_time(column), terms.state(column, x),
                            factors, step_sigma(run), grid);
    if (!derivatives)
      return nullptr;
    const auto jacobian = std::make_shared<Linearization>(
      run, std::move(derivatives), std::move(factors), grid, share);
    if (keeps_jacobians)
      run.jacobians.keep_for_next_step_size(jacobian);
    return jacobian;
  }

  bool
  UsersTerm::is_too_stiff(const Jacobian &jacobian,
                          const std::size_t column) const
  {
    return internal::is_too_stiff(run, jacobian,
                                  terms.coefficients().columns(column, 1));
  }

  double
  UsersTerm::time(const std::size_t column) const
  {
    const StageTime at = terms.stage_time(column);
    return run.extra.forcing.time(at);
  }
} // namespace ParaDiag::internal
