#include "base/linalg/transposes.h"
#include "nonlinear/solvers/solvers.h"
#include "nonlinear/steps/simplified_newton.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Solves a nonlinear window step by step, by a simplified Newton
    /// iteration. Such steps cannot be shared out, so ranks that would share
    /// the time each take them all, and then use the result of the first.
    class NewtonSteps : public WindowSolver
    {
    public:
      NewtonSteps(NonlinearRun &run, const WindowOperator &lhs)
        : run(run)
        , lhs(lhs)
      {
      }

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const WindowTerms &terms = *window.terms;
        const Communicator &time = lhs.grid.time;
        const std::size_t s = lhs.equation.n_stages();
        const Range mine = lhs.grid.mine(window.n_steps);
        Matrix x = window.load.dense();
        const Phase phase(lhs.clock, &Report::Times::stepping);
        x = whole_window(lhs.grid, x, window.n_steps, s);

        const bool is_first = !steps;
        if (is_first)
          steps.emplace(
            lhs.solvers, lhs.equation, terms.weights,
            accumulation(run.rules.main.equation, run.settings.n_steps),
            renewal_cost());
        FrozenJacobian &jacobian = steps->jacobian;
        jacobian.is_ignored = run.jacobians.is_ignored;
        steps->most_jacobians =
          std::max<std::size_t>(run.jacobians.capacity / (2 * s), 1);
        // The ErrorTransport follows neither the steps of another rule nor an
        // explicit term.
        steps->always_polishes = &terms.rule != &run.rules.main ||
                                 run.settings.explicit_nonlinear_term;
        UsersTerm term(run, terms, {{}, lhs.grid.space});

        // With damping, the pencil depends on the step size.
        term.keeps_jacobians = !run.settings.times.empty() &&
                               !run.extra.dofs.has_damping() &&
                               run.settings.stiffness_damping == 0;
        if (is_first && run.jacobians.inherited && !jacobian.is_ignored)
          jacobian.use(run.jacobians.inherited);
        std::variant<StepDefects, Failure> outcome;
        lhs.grid.together(
          [&] { outcome = steps->advance(term, window, request.judge, x); });
        run.jacobians.is_ignored = jacobian.is_ignored;

        const auto outcomes = time.all_gather(std::vector{outcome});
        for (const auto &of_rank : outcomes)
          if (const auto *const failure = std::get_if<Failure>(&of_rank))
            return *failure;
        if (time.size() > 1)
        {
          time.broadcast(x, 0);
          time.broadcast(steps->residuals, 0);

          x = Matrix(x.columns(mine.first * s, mine.count * s));
        }
        ResidualAndJacobian linearized{{std::move(steps->residuals), {}},
                                       std::move(steps->jacobians),
                                       0,
                                       std::move(steps->is_abrupt),
                                       std::move(steps->known_defects)};
        // Each time rank has taken Jacobians and counted iterations by itself.
        if (time.size() > 1)
        {
          linearized.jacobians = {{0, time.all(jacobian.current != nullptr) ?
                                        jacobian.current :
                                        nullptr}};
          linearized.defects.clear();
        }
        for (auto &&is_abrupt : linearized.is_abrupt)
          is_abrupt = !time.all(!is_abrupt);
        return Candidate{{std::move(x), {}, {}, {steps->most_iterations}},
                         std::get<StepDefects>(outcomes[0]),
                         false,
                         false,
                         std::move(linearized)};
      }

    private:
      /// What a new Jacobian costs, in the iterations of a step.
      double
      renewal_cost() const
      {
        const CostModel &costs = run.workspace.costs;
        return costs.jacobian(run.extra.work) /
               costs.newton_iteration(run.extra.work);
      }

      NonlinearRun &run;
      const WindowOperator &lhs;
      std::optional<SimplifiedNewton> steps;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_newton_steps(NonlinearRun &run, const WindowOperator &lhs)
  {
    return std::make_unique<NewtonSteps>(run, lhs);
  }
} // namespace ParaDiag::internal
