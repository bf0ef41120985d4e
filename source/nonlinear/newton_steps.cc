#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "methods/iterated_steps.h"
#include "nonlinear/solvers.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// What a new Jacobian costs, in the iterations of a step.
    constexpr double jacobian_cost = 60;

    class UsersTerm : public StepTerm
    {
    public:
      UsersTerm(const WindowTerms &terms, NonlinearRun &run)
        : terms(terms)
        , run(run)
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
        const Phase phase(run.lhs.clock, &Report::Times::factorization);
        // Rayleigh's damping raises the weight of A, and not that of J.
        const StepRule &rule = terms.rule;
        const double share =
          rule.nodes.size() > 1 ?
            1 :
            relative(rule.terms.leading()(0, 0),
                     rule.equation.stiffness.leading()(0, 0));
        const Grid alone{{}, run.lhs.grid.space};
        Matrix factors;
        alone.together(
          [&] { factors = run.extra.coefficients(terms.moment(column)); });
        auto derivative =
          share > 0 ?
            run.extra.derivative(terms.moment(column), terms.state(column, x),
                                 factors, alone) :
            std::nullopt;
        if (!derivative)
          return nullptr;
        const auto owner = std::make_shared<Linearization>(
          run, derivative->scaled(share), alone);
        return {owner, &owner->workspace.solvers};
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
        if (time.size() > 1)
        {
          const Matrix own =
            std::exchange(x, Matrix(x.n_rows(), terms.n_columns));
          copy(own, x.columns(mine.first * s, own.n_columns()));
          share_steps(lhs.grid, x, s);
        }
        if (!steps)
          steps.emplace(
            lhs.solvers, lhs.equation, terms.rule.terms,
            accumulation(run.rules.main.equation, run.settings.n_steps),
            jacobian_cost);
        UsersTerm term(terms, run);
        std::variant<StepDefects, Failure> outcome;
        lhs.grid.together(
          [&] { outcome = steps->advance(term, window, request.judge, x); });
        run.ignores_jacobian = steps->ignores_jacobian;

        if (!time.all(std::holds_alternative<StepDefects>(outcome)))
          return agreed(std::get_if<Failure>(&outcome));
        StepDefects defects = std::get<StepDefects>(outcome);
        if (time.size() > 1)
        {
          defects =
            time.exchange(std::vector(time.size(), std::vector{defects}))[0][0];
          time.broadcast(x, 0);
          x = Matrix(x.columns(mine.first * s, mine.count * s));
        }
        return Candidate{{std::move(x), {}, {}, {steps->most_iterations}},
                         defects};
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
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_newton_steps(NonlinearRun &run, const WindowOperator &lhs)
  {
    return std::make_unique<NewtonSteps>(run, lhs);
  }
} // namespace ParaDiag::internal
