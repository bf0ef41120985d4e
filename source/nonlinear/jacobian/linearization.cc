#include "nonlinear/jacobian/linearization.h"

#include "base/linalg/dense.h"
#include "nonlinear/jacobian/jacobian_renewal.h"

namespace ParaDiag::internal
{
  namespace
  {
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
      return run.extra.derivative(terms.stage_time(middle),
                                  terms.state(middle, x),
                                  mean_of(terms.coefficients()), run.lhs.grid);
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
                               std::optional<SparseMatrix> given,
                               Matrix at,
                               const Grid &grid,
                               const double share)
    : derivative(std::move(given))
    , workspace(derivative ? make_workspace(run, grid, share) : run.workspace)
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
    run.jacobians.last_family = std::make_shared<const MatrixFamily>(
      *dofs.family, derivative->scaled(share), *run.jacobians.last_family);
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
    if (!derivative)
      return;
    const std::size_t n = derivative->row_partition().local_size();
    derivative->add_to(factor, x.rows(0, n), y.rows(y.n_rows - n, n));
  }

  void
  UsersTerm::evaluate(const std::size_t column, const ConstView x, const View n)
  {
    const Phase phase(run.lhs.clock, &Report::Times::forcing);
    terms.evaluate(column, x, n);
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
    if (!(share > 0))
      return nullptr;
    Matrix factors;
    grid.together(
      [&] { factors = run.extra.coefficients(terms.stage_time(column)); });
    auto derivative = run.extra.derivative(
      terms.stage_time(column), terms.state(column, x), factors, grid);
    if (!derivative)
      return nullptr;
    const auto jacobian = std::make_shared<Linearization>(
      run, std::move(derivative), std::move(factors), grid, share);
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
