#include "linalg/dense.h"
#include "nonlinear/amended_load.h"
#include "nonlinear/solvers.h"
#include "projection/projection.h"

namespace ParaDiag::internal
{
  namespace
  {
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
          variation.matrices.push_back({[&part](const ConstView x, const View y)
                                        { part.on_free.apply(x, y); },
                                        part.on_free.is_symmetric()});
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
