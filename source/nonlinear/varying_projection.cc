#include "linalg/dense.h"
#include "nonlinear/amended_load.h"
#include "nonlinear/solvers.h"
#include "projection/projection.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// One row in so many is few.
    constexpr std::size_t few_rows_share = 8;

    ProjectedMatrix
    to_project(const SparseMatrix &matrix,
               const std::size_t n_rows,
               const Communicator &space)
    {
      ProjectedMatrix result{[&matrix](const ConstView x, const View y)
                             { matrix.apply(x, y); },
                             matrix.is_symmetric()};
      std::vector<std::size_t> rows;
      for (std::size_t i = 0; i < n_rows; ++i)
        if (matrix.row_length(i) > 0)
          rows.push_back(i);
      if (space.all(few_rows_share * rows.size() <= n_rows))
        result.few_rows = std::move(rows);
      return result;
    }

    /// Factorises once, at the mean coefficients of its first window.
    class VaryingProjection : public WindowSolver
    {
    public:
      VaryingProjection(NonlinearRun &run, Planner planner)
        : run(run)
        , planner(std::move(planner))
      {
      }

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const WindowTerms &terms = *window.terms;
        const DofMap &dofs = run.extra.dofs;
        Variation variation{{}, terms.coefficients(), terms.rule.terms};
        if (!projection)
        {
          means = mean_of(variation.coefficients);
          const Setup setup =
            planner(at_means.emplace(run, terms, Matrix(dofs.n_free(), 1)),
                    window.n_steps);
          if (setup.plan.window_length < window.n_steps)
            return Failure{Failure::Cause::basis_full,
                           setup.plan.basis_capacity};
          projection.emplace(setup);
        }
        AmendedLoad load(run.lhs, window);
        load.amend(terms.start_terms(run.lhs.grid, variation.coefficients));
        add(-1, repeated(means, terms.n_columns), variation.coefficients);
        for (const DofMap::Varying &part : dofs.varying)
          variation.matrices.push_back(
            to_project(part.on_free, dofs.n_free(), run.lhs.grid.space));
        return projection->solve(load.window(window.n_later_steps), request,
                                 &variation);
      }

    private:
      NonlinearRun &run;
      const Planner planner;
      Matrix means;
      std::optional<Linearization> at_means;
      std::optional<Projection> projection;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_varying_projection(NonlinearRun &run, Planner planner)
  {
    return std::make_unique<VaryingProjection>(run, std::move(planner));
  }
} // namespace ParaDiag::internal
