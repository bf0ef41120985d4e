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
          const std::optional<Ending> &ending,
          PhaseClock &clock)
        : settings(settings)
        , dofs(dofs)
        , workspace(workspace)
        , initial(initial)
        , forcing(settings, problem, dofs, workspace.grid)
        , rules(make_rules(settings,
                           forcing.step_size(),
                           ending ? ending->memory.n_steps : 0))
        , lhs{workspace.solvers, workspace.grid, rules.main.equation, clock}
        , history(dofs,
                  lhs.grid,
                  initial.u,
                  rules.main.equation,
                  ending ? continued(*ending) : LongMemory())
        , delivery{settings, problem, dofs, forcing, lhs.grid}
      {
        if (rules.velocity)
          velocity.emplace(*rules.velocity, dofs, forcing, lhs);
      }

      Report
      take_steps()
      {
        const RunShape run = shape(history.memory.n_steps);
        std::optional<Policy> policy;
        if (!dofs.is_all_constrained())
        {
          if (rules.solves_with_mass)
            check_mass();
          policy.emplace(workspace, lhs, settings, run);
        }
        if (rules.velocity)
          start_from_velocity();
        else if (run.n_start_steps > 0)
          step_through(*rules.start, run.n_start_steps);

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
        Report report = policy ? policy->report() : rowless;
        report.matrices = dofs.finding;
        if (has_factors)
          report.error += 2 * delivery_loss * settings.tolerance;
        report.notes.insert(report.notes.end(), notes.begin(), notes.end());
        return report;
      }

      State
      last_state()
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        State last{history.full_state(0), Matrix(dofs.n_full(), 0)};
        if (rules.velocity)
          last.v = velocity->velocities({settings.n_steps},
                                        history.full_state(1), last.u);
        delivery.deliver_last(last.u);
        return last;
      }

      std::optional<Ending>
      ending(const State &last) const
      {
        if (!lhs.equation.has_long_memory)
          return std::nullopt;
        return Ending{history.memory, last.u.clone(), settings.final_time,
                      forcing.step_size()};
      }

    private:
      RunShape
      shape(const std::size_t n_earlier_steps) const
      {
        return {settings.n_steps,
                std::min(rules.n_start_steps, settings.n_steps),
                settings.steps_per_window, dofs.n_boundary(), n_earlier_steps};
      }

      /// The memory that this run starts with.
      LongMemory
      continued(const Ending &last)
      {
        // Times that are summed up, and constraints that are distributed again,
        // differ by rounding.
        constexpr double same = 1e-9;
        constexpr double same_state = 1e-13;
        const double dt = forcing.step_size();
        if (std::abs(settings.initial_time - last.time) >
            same * dt + 8 * epsilon * std::abs(last.time))
          return {};

        const auto state_differs = [&]
        {
          Matrix difference = last.u.clone();
          add(-1, initial.u, difference);
          return lhs.grid.max(max_norm(difference)) >
                 same_state * lhs.grid.max(max_norm(last.u));
        };
        const char *obstacle = nullptr;
        if (!last.memory.origin)
          obstacle = "the matrices or the boundary indices are new";
        else if (std::abs(dt - last.step_size) > same * dt)
          obstacle = "the step size differs";
        else if (state_differs())
          obstacle = "u has been changed";
        else if (!MemoryBudget(workspace, settings, lhs.equation,
                               shape(last.memory.n_steps))
                    .grant(settings.method)
                    .fits)
          obstacle = "memory_limit has no room for it";
        else
          return last.memory;
        notes.push_back(
          text("The memory of the last solve was not kept, since ", obstacle,
               ". The Caputo derivative starts afresh at t = ",
               settings.initial_time, '.'));
        return {};
      }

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
        return {load,
                n_steps,
                settings.n_steps - history.n_steps() - n_steps,
                history.extent,
                history.state,
                history.change};
      }

      void
      take_window(Policy &policy, const std::size_t n_steps)
      {
        const WindowLoad load(lhs, rules.main, dofs, forcing, history, n_steps);
        auto outcome = policy.solve(window_for(load, n_steps));
        if (auto *const solution = std::get_if<Solution>(&outcome))
          accept(std::move(*solution), load.boundary_values(),
                 lhs.equation.n_stages());
      }

      void
      step_through(const StepRule &rule, const std::size_t n_steps)
      {
        const WindowOperator steps{lhs.solvers, lhs.grid, rule.equation,
                                   lhs.clock};
        const WindowLoad load(steps, rule, dofs, forcing, history, n_steps);
        accept(dofs.is_all_constrained() ?
                 Solution{load.dense(nullptr), {}} :
                 std::get<Solution>(
                   make_sequential(steps)->solve(window_for(load, n_steps))),
               load.boundary_values(), rule.equation.n_stages());
      }

      void
      accept(Solution solution,
             const ConstView boundary_values,
             const std::size_t n_stages)
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        has_factors = has_factors || solution.factors;
        delivery.deliver(solution, history.state, boundary_values,
                         history.n_steps() + 1, n_stages);
        history.append(std::move(solution), boundary_values, n_stages);
      }

      void
      start_from_velocity()
      {
        const Phase phase(lhs.clock, &Report::Times::stepping);
        const Matrix x = velocity->first_change(initial.u, initial.v);
        Matrix g(dofs.n_boundary(), 1);
        forcing.boundary(1, 1, g);
        accept({Matrix(x.columns(0, lhs.grid.mine(1).count)), {}}, g, 1);
      }

      const Settings &settings;
      const DofMap &dofs;
      Workspace &workspace;
      const State &initial;
      const Forcing forcing;
      const SchemeRules rules;
      const WindowOperator lhs;
      std::vector<std::string> notes;
      bool has_factors = false;
      History history;
      std::optional<VelocityStep> velocity;
      const Delivery delivery;
    };
  } // namespace

  Report
  run(const Settings &settings,
      const Problem &problem,
      const DofMap &dofs,
      Workspace &workspace,
      State &state,
      std::optional<Ending> &ending,
      PhaseClock &clock)
  {
    workspace.solvers.begin_run();
    Run steps(settings, problem, dofs, workspace, state, ending, clock);
    Report report = steps.take_steps();
    state = steps.last_state();
    report = completed(std::move(report), workspace, clock);
    ending = steps.ending(state);
    return report;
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
