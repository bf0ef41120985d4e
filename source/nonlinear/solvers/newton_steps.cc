#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "linear/solver/iterated_steps.h"
#include "nonlinear/solvers/solvers.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// What a new Jacobian costs, in the iterations of a step.
    constexpr double jacobian_cost = 60;

    class UsersTerm : public StepTerm
    {
    public:
      /// The @p latest Linearization is left with the caller.
      UsersTerm(const WindowTerms &terms,
                NonlinearRun &run,
                std::weak_ptr<Linearization> &latest)
        : terms(terms)
        , run(run)
        , latest(latest)
      {
      }

      void
      evaluate(const std::size_t column,
               const ConstView x,
               const View n) override
      {
        const Phase phase(run.lhs.clock, &Report::Times::forcing);
        terms.evaluate(column, x, n);
      }

      std::shared_ptr<SolverCache>
      linearize(const std::size_t column, const ConstView x) override
      {
        run.jacobians.bequeath(nullptr);
        const auto owner =
          linearize_step(run, terms, column, x, {{}, run.lhs.grid.space});
        latest = owner;
        // With damping, the pencil depends on the step size.
        if (!run.settings.times.empty() && !run.extra.dofs.has_damping() &&
            run.settings.stiffness_damping == 0)
          run.jacobians.bequeath(owner);
        return solvers_of(owner);
      }

      bool
      is_too_stiff(const std::size_t column) const override
      {
        const auto owner = latest.lock();
        return owner &&
               owner->is_too_stiff_for(terms.coefficients().columns(column, 1));
      }

      double
      time(const std::size_t column) const override
      {
        const Moment at = terms.moment(column);
        return run.extra.forcing.time(at.step, at.node);
      }

    private:
      const WindowTerms &terms;
      NonlinearRun &run;
      std::weak_ptr<Linearization> &latest;
    };

    /// Steps depend on each other, so all time ranks take them, and the first
    /// decides.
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
            lhs.solvers, lhs.equation, terms.rule.terms,
            accumulation(run.rules.main.equation, run.settings.n_steps),
            jacobian_cost);
        steps->ignores_jacobian = run.jacobians.is_ignored;
        // The Shadow does not follow the steps of another rule.
        steps->always_polishes = &terms.rule != &run.rules.main;
        UsersTerm term(terms, run, latest);
        std::variant<StepDefects, Failure> outcome;
        lhs.grid.together(
          [&]
          {
            if (const auto &inherited = run.jacobians.inherited;
                is_first && inherited && !steps->ignores_jacobian)
            {
              latest = inherited;
              steps->use(solvers_of(inherited));
            }
            outcome = steps->advance(term, window, request.judge, x);
          });
        run.jacobians.is_ignored = steps->ignores_jacobian;

        if (!time.all(std::holds_alternative<StepDefects>(outcome)))
          return agreed(std::get_if<Failure>(&outcome));
        StepDefects defects = std::get<StepDefects>(outcome);
        if (time.size() > 1)
        {
          defects =
            time.exchange(std::vector(time.size(), std::vector{defects}))[0][0];
          time.broadcast(x, 0);
          time.broadcast(steps->residuals, 0);

          x = Matrix(x.columns(mine.first * s, mine.count * s));
        }
        Trail trail{{std::move(steps->residuals), {}},
                    latest.lock(),
                    0,
                    std::move(steps->is_abrupt)};
        // Each time rank has taken Jacobians and counted iterations by itself.
        if (!time.all(trail.pencil != nullptr))
          trail.pencil.reset();
        for (auto &&is_abrupt : trail.is_abrupt)
          is_abrupt = !time.all(!is_abrupt);
        return Candidate{{std::move(x), {}, {}, {steps->most_iterations}},
                         defects,
                         false,
                         false,
                         std::move(trail)};
      }

    private:
      /// The failure of one time rank, on all of them.
      Failure
      agreed(const Failure *const own) const
      {
        const Communicator &time = lhs.grid.time;
        const Failure failure =
          own != nullptr ?
            *own :
            Failure{Failure::Cause::step_unsolved, 0, 0, -infinity};
        return {time.all(failure.cause == Failure::Cause::step_unsolved) ?
                  Failure::Cause::step_unsolved :
                  Failure::Cause::step_unsolved_without_jacobian,
                static_cast<std::size_t>(
                  time.max(static_cast<double>(failure.count))),
                time.max(failure.residual), time.max(failure.time)};
      }

      NonlinearRun &run;
      const WindowOperator &lhs;
      std::optional<IteratedSteps> steps;
      std::weak_ptr<Linearization> latest;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_newton_steps(NonlinearRun &run, const WindowOperator &lhs)
  {
    return std::make_unique<NewtonSteps>(run, lhs);
  }
} // namespace ParaDiag::internal
