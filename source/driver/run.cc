#include "driver/run.h"

#include "driver/delivery.h"
#include "driver/probes.h"
#include "policy/loop.h"
#include "policy/options.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The user's problem as a sequence of windows.
    class Run : public Timeline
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
        , extra(problem, dofs, forcing, workspace.grid)
        , rules(make_rules(settings,
                           forcing.step_size(),
                           ending ? ending->memory.n_steps : 0))
        , lhs{workspace.solvers, workspace.grid, rules.main.equation, clock}
        , history(dofs,
                  lhs.grid,
                  initial.u,
                  rules.main.equation,
                  ending ? memory_from(*ending) : LongMemory())
        , velocity(rules.velocity ?
                     std::make_unique<VelocityStep>(*rules.velocity,
                                                    extra,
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
        if (rules.solves_with_mass && !dofs.is_all_constrained())
          check_mass();
        Workspace &seen = doubled ? damped->workspace : workspace;
        const WindowOperator &seen_lhs = doubled ? *doubled : lhs;
        NonlinearRun nonlinear{seen, seen_lhs, extra, rules, settings};
        Report report;
        {
          Options options(seen, seen_lhs, settings,
                          shape(history.memory.n_steps),
                          has_terms ? &nonlinear : nullptr);
          Controller controller(
            options.list(rules.start ? &start_lhs : &seen_lhs),
            options.forecaster, lhs.grid, settings.method);
          Judge judge(settings.tolerance);
          report = take_windows(*this, controller, judge);
        }
        nonlinear.close_account(report);
        report.matrices = dofs.finding;
        if (dofs.family && !dofs.family->remark().empty())
          notes.push_back(dofs.family->remark());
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
        report.n_evaluations = lhs.grid.count(extra.n_evaluations);
        report.n_jacobians = extra.n_jacobians;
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

      LongMemory
      memory_from(const Ending &last)
      {
        const auto has_room = [&]
        {
          return MemoryBudget(workspace, settings, lhs.equation,
                              shape(last.memory.n_steps))
            .grant(settings.method)
            .fits;
        };
        return continued(last, settings, forcing.step_size(), initial.u,
                         lhs.grid, has_room, notes);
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

      std::size_t
      n_steps_left() const override
      {
        return settings.n_steps - history.n_steps();
      }

      const Window &
      pose(const std::size_t n_steps) override
      {
        const bool is_start = history.n_steps() < rules.n_start_steps;
        const bool by_start_rule = is_start && rules.start;
        const StepRule &rule = by_start_rule ? *rules.start : rules.main;
        Posed &next = posed.emplace(by_start_rule ? start_lhs : lhs, rule, dofs,
                                    forcing, history, n_steps);
        if (has_terms)
          next.terms.emplace(extra, rule, history, next.data);
        const Load *load = &next.data;
        if (is_start && rules.velocity)
        {
          const Phase phase(lhs.clock, &Report::Times::stepping);
          load = &next.first_load.emplace(
            lhs.grid,
            Matrix(velocity->first_load(initial.u, initial.v)
                     .columns(0, lhs.grid.mine(1).count)),
            1);
        }
        else if (has_terms)
          next.data.add_term(next.terms->earlier_terms());
        const Window &window = next.window.emplace(Window{
          *load, n_steps, n_steps_left() - n_steps, history.extent,
          history.state, history.change, has_terms ? &*next.terms : nullptr});
        return doubled ? next.doubled.emplace(window).window : window;
      }

      void
      deliver(Solution solution) override
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        if (doubled)
          solution = DoubledWindow::displacements(std::move(solution));
        const ConstView boundary_values = posed->data.boundary_values();
        const std::size_t n_stages =
          posed->data.stage_boundary_values().n_columns /
          boundary_values.n_columns;
        probes.read(solution, history.state, boundary_values,
                    history.n_steps() + 1, n_stages);
        delivery.deliver(solution, history, boundary_values, n_stages);
        history.append(std::move(solution), boundary_values, n_stages);
      }

      /// A window with all that it refers to.
      struct Posed
      {
        template <typename... Arguments>
        explicit Posed(const Arguments &...arguments)
          : data(arguments...)
        {
        }

        WindowLoad data;

        /// The load of a step that starts from a velocity, in place of the
        /// data's.
        std::optional<GivenLoad> first_load;
        std::optional<WindowTerms> terms;
        std::optional<Window> window;
        std::optional<DoubledWindow> doubled;
      };

      const Settings &settings;
      const DofMap &dofs;
      Workspace &workspace;
      const State &initial;
      const Forcing forcing;
      const ExtraTerms extra;
      const bool has_terms = extra.exist() && !dofs.is_all_constrained();
      const SchemeRules rules;
      const WindowOperator lhs;
      const WindowOperator start_lhs{
        lhs.solvers, lhs.grid,
        (rules.start ? *rules.start : rules.main).equation, lhs.clock};
      std::vector<std::string> notes;
      History history;
      const std::unique_ptr<VelocityStep> velocity;
      Delivery delivery;
      const Probes probes;

      /// With a damping matrix, what the methods see in place of the workspace
      /// and lhs.
      DampedWorkspace *damped = nullptr;
      std::optional<WindowOperator> doubled;
      std::optional<Posed> posed;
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
    for (std::string &note : function_notes(problem, grid.space))
      report.notes.push_back(std::move(note));
    for_solvers([&](SolverCache &solvers)
                { close_account(grid, solvers, report); });
    report.time = clock.times();
    ending = steps.ending(state);
    return report;
  }

  void
  close_account(const Grid &grid, SolverCache &solvers, Report &report)
  {
    report.n_factorizations += grid.count(solvers.n_factorizations);
    report.n_solves += grid.count(solvers.n_solves);
    solvers.end_run();
  }
} // namespace ParaDiag::internal
