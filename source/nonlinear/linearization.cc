#include "nonlinear/linearization.h"

#include "linalg/dense.h"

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
          !run.lhs.grid.all(!run.ignores_jacobian))
        return std::nullopt;
      const std::size_t middle = terms.n_columns / 2;
      return run.extra.derivative(terms.moment(middle), terms.state(middle, x),
                                  mean_of(terms.coefficients()), run.lhs.grid);
    }
  } // namespace

  void
  NonlinearRun::close_account(Report &report) const
  {
    report.n_factorizations += lhs.grid.count(n_factorizations);
    report.n_solves += lhs.grid.count(n_solves);
    if (!lhs.grid.all(!ignores_jacobian))
      report.notes.emplace_back("Steps converged without the Jacobian and not "
                                "with it. Check it against nonlinear_term.");
  }

  Linearization::Linearization(NonlinearRun &run,
                               std::optional<SparseMatrix> given,
                               const Grid &grid)
    : derivative(std::move(given))
    , run(run)
    , workspace(derivative ? make_workspace(grid) : run.workspace)
  {
  }

  Linearization::Linearization(NonlinearRun &run,
                               const WindowTerms &terms,
                               const ConstView x)
    : Linearization(run, window_derivative(run, terms, x), run.lhs.grid)
  {
  }

  Workspace &
  Linearization::make_workspace(const Grid &grid)
  {
    const Phase phase(run.lhs.clock, &Report::Times::factorization);
    const DofMap &dofs = run.extra.dofs;
    run.relative = std::make_shared<const MatrixFamily>(
      *dofs.family, *derivative, *run.relative);
    if (!dofs.has_damping())
      return own.emplace(pencil.emplace(run.relative), grid);
    return damped
      .emplace(run.relative, grid, run.rules, run.extra.forcing.step_size(),
               run.settings.final_time - run.settings.initial_time)
      .workspace;
  }

  Linearization::~Linearization()
  {
    if (!derivative)
      return;
    run.n_factorizations += workspace.solvers.n_factorizations;
    run.n_solves += workspace.solvers.n_solves;
  }

  void
  Linearization::add_product(const double factor,
                             const ConstView x,
                             const View y) const
  {
    if (const std::size_t n = run.extra.dofs.n_free(); derivative)
      derivative->add_to(factor, x.rows(0, n), y.rows(y.n_rows - n, n));
  }

  Matrix
  mean_of(const ConstView x)
  {
    Matrix mean(x.n_rows, 1);
    multiply(x, ones(x.n_columns, 1), mean,
             1 / static_cast<double>(x.n_columns));
    return mean;
  }
} // namespace ParaDiag::internal
