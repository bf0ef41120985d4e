#include "base/linalg/dense.h"
#include "linear/projection/projection.h"
#include "nonlinear/jacobian/dissipativity.h"
#include "nonlinear/jacobian/jacobian_renewal.h"
#include "nonlinear/solvers/augmented_load.h"
#include "nonlinear/solvers/projected_varying_term.h"
#include "nonlinear/solvers/solvers.h"
#include "nonlinear/solvers/window_sketch.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Whether each column of @p coefficients is @p values, up to the rounding
    /// of a mean.
    bool
    are_all(const ConstView coefficients, const ConstView values)
    {
      const double rounding =
        static_cast<double>(coefficients.n_columns) * epsilon;
      for (std::size_t k = 0; k < coefficients.n_columns; ++k)
        for (std::size_t j = 0; j < values.n_rows; ++j)
          if (std::abs(coefficients(j, k) - values(j, 0)) >
              rounding * std::abs(values(j, 0)))
            return false;
      return true;
    }

    /// Solves a window with A(t) = A + sum_j a_j(t) A_j by projecting every
    /// matrix onto one basis. It factorises at the mean coefficients, and keeps
    /// that while later windows are like it.
    class VaryingProjection : public WindowSolver
    {
    public:
      VaryingProjection(NonlinearRun &run, SetupFactory planner)
        : run(run)
        , planner(std::move(planner))
      {
      }

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const WindowTerms &terms = *window.terms;
        const CondensedSystem &dofs = run.extra.dofs;
        if (const std::size_t n_even = n_even_steps(run, terms);
            n_even < window.n_steps)
          return Failure{Failure::Cause::too_varied, n_even};
        VaryingTerm varying{{}, terms.coefficients(), terms.rule.terms};
        // Shift and invert loses no digits to a penalty, as Galerkin's matrices
        // do, but needs a constant pencil.
        const bool is_constant =
          are_all(varying.coefficients, mean_of(varying.coefficients));
        if (!projection || omits_varying || !suits(run, *at_means, terms) ||
            (is_constant && !are_all(varying.coefficients, means)))
        {
          projection.reset();
          at_means.reset();
          means = mean_of(varying.coefficients);
          at_means = is_constant ? constant_pencil(terms) : nullptr;
          omits_varying = at_means != nullptr;
          if (!omits_varying)
            at_means = std::make_shared<Linearization>(
              run, terms, Matrix(dofs.n_free(), 1));
          const SolverSetup setup = planner(*at_means, window.n_steps);
          if (setup.plan.window_length < window.n_steps)
            return Failure{Failure::Cause::basis_full,
                           setup.plan.basis_capacity};
          projection.emplace(setup, &run.workspace);
        }
        AugmentedLoad load(run.lhs, window);
        const LowRank at_start =
          terms.start_terms(run.lhs.grid, varying.coefficients);
        load.set_term({at_start.left.clone(), at_start.right.clone()});
        if (is_constant)
          varying.share = omits_varying ? VaryingTerm::Share::constant_part :
                                          VaryingTerm::Share::whole;
        for (const CondensedSystem::Varying &part : dofs.varying)
          varying.matrices.push_back({[&part](const ConstView x, const View y)
                                      { part.on_free.apply(x, y); },
                                      part.on_free.is_symmetric()});
        varying.solve_projected =
          [&](const ReducedSpace &space, const ConstView mean, const View y)
        {
          ProjectedVaryingTerm term(varying, space, mean);
          if (!term.solve_in_modes(run.lhs.equation, y))
            term.solve_by_steps(run.lhs.equation, window, run.settings.n_steps,
                                request.judge.tolerance, y);
        };
        Proposal proposal = projection->solve(load.window(window.n_later_steps),
                                              request, &varying);
        // The estimate for a pencil that never changes has all growth in it.
        if (auto *const candidate = std::get_if<Candidate>(&proposal);
            candidate != nullptr &&
            !(is_constant && window.n_steps == run.settings.n_steps))
          candidate->linearized = {
            residual_of(candidate->solution, window, load, at_start),
            {{0, at_means}},
            std::get<WindowResidual>(candidate->residual).estimator->op.sigma};
        return proposal;
      }

      bool
      recover(const Window &window, const Verdict &verdict) override
      {
        return projection && projection->recover(window, verdict);
      }

    private:
      /// The pencil without the varying matrices, whose factorisation outlives
      /// the run, if that can stand for constant coefficients in a space that
      /// is kept. Otherwise null.
      std::shared_ptr<Linearization>
      constant_pencil(const WindowTerms &terms) const
      {
        bool holds = run.workspace.kept_sigma > 0 &&
                     run.lhs.pencil.properties().symmetric &&
                     run.rules.damps_stiff_modes;
        const std::vector<CondensedSystem::Varying> &varying =
          run.extra.dofs.varying;
        for (std::size_t j = 0; j < varying.size(); ++j)
          holds = run.lhs.grid.all(holds && means(j, 0) >= 0) &&
                  is_semidefinite(varying[j]);
        auto pencil = std::make_shared<Linearization>(
          run, TermDerivatives(), Matrix(varying.size(), 1), run.lhs.grid);
        return run.lhs.grid.all(holds) && suits(run, *pencil, terms) ? pencil :
                                                                       nullptr;
      }

      /// @p at_start is what the varying matrices add to the load at X = 0.
      Solution
      residual_of(const Solution &x,
                  const Window &window,
                  const AugmentedLoad &load,
                  const LowRank &at_start) const
      {
        const Phase phase(run.lhs.clock, &Report::Times::verification);
        const WindowSketch sketch(run.lhs, window);
        const ConstView coefficients = window.terms->coefficients();
        Matrix terms = scaled(-1, product(at_start, sketch.omega));
        for (std::size_t j = 0; j < coefficients.n_rows; ++j)
        {
          Matrix weights = transposed(sketch.term_omegas[0]);
          scale_columns(coefficients.rows(j, 1), weights);
          run.extra.dofs.varying[j].on_free.add_to(
            1,
            times(run.lhs.grid, x, run.lhs.equation.n_stages(),
                  transposed(weights)),
            terms);
        }
        return sketch.low_rank_residual(
          sketch.residual(run.lhs, load, x, terms));
      }

      NonlinearRun &run;
      const SetupFactory planner;
      Matrix means;
      std::shared_ptr<Linearization> at_means;
      bool omits_varying = false;
      std::optional<Projection> projection;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_varying_projection(NonlinearRun &run, SetupFactory planner)
  {
    return std::make_unique<VaryingProjection>(run, std::move(planner));
  }
} // namespace ParaDiag::internal
