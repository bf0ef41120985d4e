#include "driver/run.h"

#include "driver/delivery.h"
#include "driver/expansion.h"
#include "driver/probes.h"
#include "linalg/dense.h"
#include "nonlinear/nonlinear_policy.h"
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
          Discretization &kept,
          const State &initial,
          const std::optional<Ending> &ending,
          PhaseClock &clock)
        : settings(settings)
        , dofs(kept.dofs)
        , workspace(kept.workspace)
        , initial(initial)
        , forcing(settings, problem, dofs, workspace.grid, kept.function_loads)
        , forces(problem, dofs, forcing, workspace.grid)
        , rules(make_rules(settings,
                           forcing.step_size(),
                           ending ? ending->memory.n_steps : 0))
        , lhs{workspace.solvers, workspace.grid, rules.main.equation, clock}
        , history(dofs,
                  lhs.grid,
                  initial.u,
                  rules.main.equation,
                  ending ? continued(*ending) : LongMemory())
        , velocity(rules.velocity ?
                     std::make_unique<VelocityStep>(*rules.velocity,
                                                    forces,
                                                    lhs,
                                                    kept.viscous) :
                     nullptr)
        , delivery(settings, problem, dofs, forcing, lhs.grid, velocity.get())
        , probes(problem, dofs, forcing, lhs.grid)
      {
        if (!dofs.has_damping() || dofs.is_all_constrained())
          return;
        if (!kept.damped ||
            !kept.damped->pencil.suits(rules, forcing.step_size()))
          kept.damped.emplace(dofs.family, lhs.grid, rules, forcing.step_size(),
                              settings.final_time - settings.initial_time);
        damped = &*kept.damped;
        doubled.emplace(WindowOperator{damped->workspace.solvers, lhs.grid,
                                       damped->equation, clock});
      }

      Report
      take_steps()
      {
        const RunShape run = shape(history.memory.n_steps);
        if (!dofs.is_all_constrained())
        {
          if (rules.solves_with_mass)
            check_mass();
          Workspace &seen = doubled ? damped->workspace : workspace;
          if (forces.exist())
            nonlinear.emplace(seen, doubled ? *doubled : lhs, forces, rules,
                              settings, run);
          else
            policy.emplace(seen, doubled ? *doubled : lhs, settings, run);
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
          if (policy || nonlinear)
            take_window(std::min(policy ? policy->window_length() :
                                          nonlinear->window_length(),
                                 n_left));
          else
          {
            step_through(rules.main, std::min(rowless_window, n_left));
            ++rowless.n_windows;
          }
        Report report = policy    ? policy->report() :
                        nonlinear ? nonlinear->finish() :
                                    rowless;
        report.matrices = dofs.finding;
        if (dofs.family && !dofs.family->remark().empty())
          notes.push_back(dofs.family->remark());
        if (has_factors)
          report.error += delivery_loss * settings.tolerance;
        report.notes.insert(report.notes.end(), notes.begin(), notes.end());
        return report;
      }

      State
      last_state(Report &report)
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        State last{history.full_state(0), Matrix(dofs.n_full(), 0)};
        if (rules.velocity)
          last.v = velocity->by_solves({settings.n_steps},
                                       history.full_state(1), last.u);
        if (velocity && velocity->has_found_massless_unknowns())
          report.notes.emplace_back(
            "M is singular. Unknowns without mass have the mean velocity of "
            "their step, corrected as if they followed the others statically.");
        delivery.deliver_last(last.u, last.v);
        report.n_evaluations = static_cast<std::size_t>(
          lhs.grid.time.sum(static_cast<double>(forces.n_evaluations)));
        report.n_jacobians = forces.n_jacobians;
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
                settings.steps_per_window,
                dofs.n_boundary(),
                n_earlier_steps,
                lhs.equation.is_second_order};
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
      take_window(const std::size_t n_steps)
      {
        const WindowLoad load(lhs, rules.main, dofs, forcing, history, n_steps);
        const Window window = window_for(load, n_steps);
        const auto solve = [&](const Window &seen)
        {
          return policy ?
                   policy->solve(seen) :
                   nonlinear->solve(seen, {forces, rules.main, history, load});
        };
        auto outcome =
          doubled ? solve(DoubledWindow(window).window) : solve(window);
        if (auto *const solution = std::get_if<Solution>(&outcome))
          accept(doubled ? DoubledWindow::displacements(std::move(*solution)) :
                           std::move(*solution),
                 load.boundary_values(), lhs.equation.n_stages());
      }

      void
      step_through(const StepRule &rule, const std::size_t n_steps)
      {
        const WindowOperator steps{lhs.solvers, lhs.grid, rule.equation,
                                   lhs.clock};
        const WindowLoad load(steps, rule, dofs, forcing, history, n_steps);
        const Window window = window_for(load, n_steps);
        accept(
          dofs.is_all_constrained() ? Solution{load.dense(), {}} :
          nonlinear                 ? nonlinear->start(steps, window,
                                                       {forces, rule, history, load}) :
                      std::get<Solution>(make_sequential(steps)->solve(window)),
          load.boundary_values(), rule.equation.n_stages());
      }

      void
      accept(Solution solution,
             const ConstView boundary_values,
             const std::size_t n_stages)
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        has_factors = has_factors || solution.factors;
        probes.read(solution, history.state, boundary_values,
                    history.n_steps() + 1, n_stages);
        delivery.deliver(solution, history, boundary_values, n_stages);
        history.append(std::move(solution), boundary_values, n_stages);
      }

      void
      start_from_velocity()
      {
        const Phase phase(lhs.clock, &Report::Times::stepping);
        Matrix x = velocity->first_load(initial.u, initial.v);
        if (nonlinear)
        {
          const GivenLoad load(lhs.grid,
                               Matrix(x.columns(0, lhs.grid.mine(1).count)), 1);
          const WindowLoad data(lhs, rules.main, dofs, forcing, history, 1);
          const WindowForces terms(forces, rules.main, history, data);
          const Window window = window_for(load, 1);
          accept(doubled ? DoubledWindow::displacements(nonlinear->start(
                             *doubled, DoubledWindow(window).window, terms)) :
                           nonlinear->start(lhs, window, terms),
                 data.boundary_values(), 1);
          return;
        }
        if (!dofs.is_all_constrained())
        {
          const WindowOperator &step = doubled ? *doubled : lhs;
          const ShiftedSolver solver =
            step.solvers.get(step.equation.mass.leading()(0, 0),
                             step.equation.stiffness.leading()(0, 0));
          x = Matrix(
            solved(solver, stacked(Matrix(doubled ? x.n_rows() : 0, 1), x))
              .rows(0, x.n_rows()));
        }
        Matrix g(dofs.n_boundary(), 1);
        forcing.boundary(1, 1, g);
        accept({Matrix(x.columns(0, lhs.grid.mine(1).count)), {}}, g, 1);
      }

      const Settings &settings;
      const DofMap &dofs;
      Workspace &workspace;
      const State &initial;
      const Forcing forcing;
      const Forces forces;
      const SchemeRules rules;
      const WindowOperator lhs;
      std::vector<std::string> notes;
      bool has_factors = false;
      History history;
      const std::unique_ptr<VelocityStep> velocity;
      Delivery delivery;
      const Probes probes;

      /// With a damping matrix, what the methods see in place of the workspace
      /// and lhs.
      DampedWorkspace *damped = nullptr;
      std::optional<WindowOperator> doubled;

      /// One of the two, unless every unknown is constrained.
      std::optional<Policy> policy;
      std::optional<NonlinearPolicy> nonlinear;
    };
  } // namespace

  Report
  run(const Settings &settings,
      const Problem &problem,
      Discretization &discretization,
      State &state,
      std::optional<Ending> &ending,
      PhaseClock &clock)
  {
    const auto for_solvers = [&](const auto &action)
    {
      action(discretization.workspace.solvers);
      if (discretization.damped)
        action(discretization.damped->workspace.solvers);
      for (auto &pair : discretization.viscous)
        action(pair.second.solvers);
    };
    for_solvers([](SolverCache &solvers) { solvers.begin_run(); });
    Run steps(settings, problem, discretization, state, ending, clock);
    Report report = steps.take_steps();
    state = steps.last_state(report);

    // Only now is it sure that no rank has failed.
    const Grid &grid = discretization.workspace.grid;
    for_solvers([&](SolverCache &solvers)
                { close_account(grid, solvers, report); });
    report.time = clock.times();
    ending = steps.ending(state);
    return report;
  }

  void
  close_account(const Grid &grid, SolverCache &solvers, Report &report)
  {
    const auto over_time_ranks = [&](const std::size_t count) {
      return static_cast<std::size_t>(
        grid.time.sum(static_cast<double>(count)));
    };
    report.n_factorizations += over_time_ranks(solvers.n_factorizations);
    report.n_solves += over_time_ranks(solvers.n_solves);
    solvers.end_run();
  }
} // namespace ParaDiag::internal
