#include "driver/run.h"

#include "driver/delivery.h"
#include "linalg/dense.h"
#include "policy/automatic.h"
#include "problem/velocity.h"
#include "problem/window_load.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Where every unknown is constrained, a window has no rows.
    class NothingToSolve : public WindowSolver
    {
    public:
      std::size_t
      window_length() const override
      {
        return 64;
      }

      std::optional<Solution>
      solve(const Window &window) override
      {
        return Solution{window.load.dense(), {}, 0, {}};
      }
    };

    class Run
    {
    public:
      Run(const Settings &settings,
          const Problem &problem,
          DofMap &dofs,
          const State &initial,
          Report &report,
          PhaseClock &clock)
        : settings(settings)
        , dofs(dofs)
        , initial(initial)
        , forcing(settings, problem, dofs, dofs.workspace().grid)
        , rules(make_rules(settings, forcing.step_size()))
        , context{dofs.workspace(), settings, rules.main.equation,
                  settings.n_steps, report,   clock}
        , history(dofs,
                  context.grid,
                  initial.u,
                  rules.main.equation,
                  settings.n_steps)
        , delivery(settings, problem, dofs, forcing, context.grid)
      {
      }

      State
      finish()
      {
        const std::size_t n_start_steps =
          std::min(rules.n_start_steps, settings.n_steps);
        const MemoryBudget budget(context, settings.n_steps - n_start_steps,
                                  settings.steps_per_window, dofs.n_boundary());
        context.report.method = settings.method == Method::automatic ?
                                  Method::sequential :
                                  settings.method;
        const std::unique_ptr<WindowSolver> solver =
          dofs.is_all_constrained() ? std::make_unique<NothingToSolve>() :
                                      make_solver(context, budget);

        if (rules.velocity)
          start_from_velocity();
        else if (n_start_steps > 0)
          start_with_other_rule(n_start_steps);
        while (history.n_steps() < settings.n_steps)
          if (take_window(context, rules.main, *solver, settings.n_steps))
            ++context.report.n_windows;

        const Phase phase(context.clock, &Report::Times::output);
        State last{full_state(0), Matrix(dofs.n_full(), 0)};
        if (rules.velocity)
          last.v = velocity_step().last_velocity(settings.n_steps,
                                                 full_state(1), last.u);
        delivery.deliver_last(last.u);
        return last;
      }

    private:
      /// False if the solver wants a window of another length.
      bool
      take_window(const Context &where,
                  const StepRule &rule,
                  WindowSolver &solver,
                  const std::size_t last_step)
      {
        const std::size_t n_steps =
          std::min(solver.window_length(), last_step - history.n_steps());
        const WindowLoad load(where, rule, dofs, forcing, history, n_steps);
        const std::optional<Solution> solution = solver.solve(
          {load, n_steps, settings.n_steps - history.n_steps() - n_steps,
           history.largest_state});
        if (solution)
          accept(*solution, load.boundary_values(), rule.equation.n_stages());
        return solution.has_value();
      }

      void
      accept(const Solution &solution,
             const ConstView boundary_values,
             const std::size_t n_stages)
      {
        const Phase phase(context.clock, &Report::Times::output);
        context.report.residual =
          std::max(context.report.residual, solution.residual);
        delivery.deliver(solution, boundary_values, history.n_steps() + 1,
                         n_stages);
        history.append(solution, boundary_values.n_columns, n_stages);
      }

      void
      start_with_other_rule(const std::size_t n_steps)
      {
        const Context start{context.workspace,     settings,
                            rules.start->equation, settings.n_steps,
                            context.report,        context.clock};
        const std::unique_ptr<WindowSolver> solver =
          dofs.is_all_constrained() ? std::make_unique<NothingToSolve>() :
                                      make_sequential(start, {n_steps});
        take_window(start, *rules.start, *solver, n_steps);
      }

      void
      start_from_velocity()
      {
        const Phase phase(context.clock, &Report::Times::stepping);
        const Matrix x =
          dofs.free_part(velocity_step().first_state(initial.u, initial.v));
        accept({Matrix(x.columns(0, context.grid.mine(1).count)), {}, 0, {}},
               boundary_values(1), 1);
      }

      VelocityStep
      velocity_step() const
      {
        return {*rules.velocity, dofs, forcing, context.workspace.solvers};
      }

      Matrix
      boundary_values(const std::size_t step) const
      {
        Matrix g(dofs.n_boundary(), 1);
        forcing.boundary(step, 1, g);
        return g;
      }

      /// The state @p back steps before the last one.
      Matrix
      full_state(const std::size_t back) const
      {
        if (back == history.n_steps())
          return initial.u.clone();
        Matrix u = dofs.prolonged(history.state(back));
        dofs.add_lift(boundary_values(history.n_steps() - back), u);
        return u;
      }

      const Settings &settings;
      DofMap &dofs;
      const State &initial;
      const Forcing forcing;
      const SchemeRules rules;
      const Context context;
      History history;
      const Delivery delivery;
    };
  } // namespace

  State
  run(const Settings &settings,
      const Problem &problem,
      DofMap &dofs,
      const State &state,
      Report &report,
      PhaseClock &clock)
  {
    dofs.workspace().solvers.begin_run();
    State last = Run(settings, problem, dofs, state, report, clock).finish();
    close_report(dofs.workspace(), clock, report);
    return last;
  }

  void
  close_report(Workspace &workspace, PhaseClock &clock, Report &report)
  {
    const auto over_time_ranks = [&](const std::size_t count)
    {
      return static_cast<std::size_t>(
        workspace.grid.time.sum(static_cast<double>(count)));
    };
    report.n_factorizations =
      over_time_ranks(workspace.solvers.n_factorizations);
    report.n_solves = over_time_ranks(workspace.solvers.n_solves);
    workspace.solvers.end_run();
    report.time = clock.times();
  }
} // namespace ParaDiag::internal
