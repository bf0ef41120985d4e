#include "driver/run.h"

#include "driver/delivery.h"
#include "linalg/dense.h"
#include "policy/policy.h"
#include "problem/velocity.h"
#include "problem/window_load.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    class Run
    {
    public:
      Run(const Settings &settings,
          const Problem &problem,
          const DofMap &dofs,
          Workspace &workspace,
          const State &initial,
          PhaseClock &clock)
        : settings(settings)
        , dofs(dofs)
        , workspace(workspace)
        , initial(initial)
        , forcing(settings, problem, dofs, workspace.grid)
        , rules(make_rules(settings, forcing.step_size()))
        , lhs{workspace.solvers, workspace.grid, rules.main.equation, clock}
        , history(dofs,
                  lhs.grid,
                  initial.u,
                  rules.main.equation,
                  settings.n_steps)
        , delivery{settings, problem, dofs, forcing, lhs.grid}
      {
      }

      Report
      take_steps()
      {
        const std::size_t n_start_steps =
          std::min(rules.n_start_steps, settings.n_steps);
        std::optional<Policy> policy;
        if (!dofs.is_all_constrained())
        {
          if (rules.solves_with_mass)
            check_mass();
          policy.emplace(workspace, lhs, settings,
                         RunShape{settings.n_steps, n_start_steps,
                                  settings.steps_per_window,
                                  dofs.n_boundary()});
        }
        if (rules.velocity)
          start_from_velocity();
        else if (n_start_steps > 0)
          step_through(*rules.start, n_start_steps);

        // Where every unknown is constrained, any length will do.
        constexpr std::size_t rowless_window = 64;
        Report rowless;
        rowless.method = settings.method == Method::automatic ?
                           Method::sequential :
                           settings.method;
        while (const std::size_t n_left = settings.n_steps - history.n_steps())
          if (policy)
            take_window(*policy, std::min(policy->window_length(), n_left));
          else
          {
            step_through(rules.main, std::min(rowless_window, n_left));
            ++rowless.n_windows;
          }
        return policy ? policy->report() : rowless;
      }

      State
      last_state() const
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        State last{full_state(0), Matrix(dofs.n_full(), 0)};
        if (rules.velocity)
          last.v = velocity_step().last_velocity(settings.n_steps,
                                                 full_state(1), last.u);
        delivery.deliver_last(last.u);
        return last;
      }

    private:
      void
      check_mass() const
      {
        try
        {
          lhs.grid.together([&] { lhs.solvers.get(1, 0); });
        }
        catch (const InvalidInput &error)
        {
          throw InvalidInput(text(
            settings.scheme.name(),
            " is explicit, and solves with the mass matrix. ", error.what()));
        }
      }

      Window
      window_for(const Load &load, const std::size_t n_steps) const
      {
        return {load, n_steps, settings.n_steps - history.n_steps() - n_steps,
                history.largest_state};
      }

      void
      take_window(Policy &policy, const std::size_t n_steps)
      {
        const WindowLoad load(lhs, rules.main, dofs, forcing, history, n_steps);
        const auto outcome = policy.solve(window_for(load, n_steps));
        if (const auto *const solution = std::get_if<Solution>(&outcome))
          accept(*solution, load.boundary_values(), lhs.equation.n_stages());
      }

      void
      step_through(const StepRule &rule, const std::size_t n_steps)
      {
        const WindowOperator steps{lhs.solvers, lhs.grid, rule.equation,
                                   lhs.clock};
        const WindowLoad load(steps, rule, dofs, forcing, history, n_steps);
        accept(dofs.is_all_constrained() ?
                 Solution{load.dense(nullptr), {}, 0, {}} :
                 std::get<Solution>(
                   make_sequential(steps)->solve(window_for(load, n_steps))),
               load.boundary_values(), rule.equation.n_stages());
      }

      void
      accept(const Solution &solution,
             const ConstView boundary_values,
             const std::size_t n_stages)
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        delivery.deliver(solution, boundary_values, history.n_steps() + 1,
                         n_stages);
        history.append(solution, boundary_values.n_columns, n_stages);
      }

      void
      start_from_velocity()
      {
        const Phase phase(lhs.clock, &Report::Times::stepping);
        const Matrix x =
          dofs.free_part(velocity_step().first_state(initial.u, initial.v));
        accept({Matrix(x.columns(0, lhs.grid.mine(1).count)), {}, 0, {}},
               boundary_values(1), 1);
      }

      VelocityStep
      velocity_step() const
      {
        return {*rules.velocity, dofs, forcing, lhs.solvers};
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
      const DofMap &dofs;
      Workspace &workspace;
      const State &initial;
      const Forcing forcing;
      const SchemeRules rules;
      const WindowOperator lhs;
      History history;
      const Delivery delivery;
    };
  } // namespace

  Report
  run(const Settings &settings,
      const Problem &problem,
      const DofMap &dofs,
      Workspace &workspace,
      State &state,
      PhaseClock &clock)
  {
    workspace.solvers.begin_run();
    Run steps(settings, problem, dofs, workspace, state, clock);
    Report report = steps.take_steps();
    state = steps.last_state();
    return completed(std::move(report), workspace, clock);
  }

  Report
  completed(Report report, Workspace &workspace, PhaseClock &clock)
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
    return report;
  }
} // namespace ParaDiag::internal
