#include "run/forward/forward_run.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "nonlinear/error_transport/dissipation.h"
#include "nonlinear/error_transport/error_transport.h"
#include "run/control/window_loop.h"
#include "run/forward/delivery.h"
#include "run/forward/feedback.h"
#include "run/forward/probes.h"
#include "run/forward/segment.h"
#include "run/forward/sign_check.h"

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
          std::size_t &n_unwatched_steps,
          PhaseClock &clock,
          Recorder *const recorder)
        : settings(settings)
        , problem(problem)
        , dofs(kept.dofs)
        , workspace(kept.workspace)
        , initial(initial)
        , recorder(recorder)
        , forcing(settings, problem, dofs, workspace.grid, kept.function_loads)
        , extra(problem, dofs, forcing, workspace.grid)
        , context{settings, kept, extra, clock, recorder != nullptr}
        , itinerary(context, ending ? ending->memory.n_steps : 0)
        , lhs{workspace.solvers, workspace.grid,
              itinerary.typical.main.equation, clock}
        , earlier(ending ? memory_from(*ending) : LongMemory())
        , history(fresh_history())
        , watch(recorder != nullptr ? without_feedback(settings) : settings,
                problem,
                extra,
                lhs.grid,
                n_unwatched_steps)
        , delivery(settings, problem, dofs, forcing, lhs.grid, watch)
        , probes(problem, dofs, forcing, lhs.grid, watch)
      {
        itinerary.n_earlier_steps = earlier.n_steps;
      }

      /// Has take_steps() go from the @p checkpoint up to the window with the
      /// step @p last.
      void
      resume(const Checkpoint &checkpoint, const std::size_t last)
      {
        history = std::make_unique<History>(checkpoint.history);
        leg_velocity = checkpoint.leg_velocity.clone();
        last_wanted = last;
      }

      Report
      take_steps()
      {
        if (itinerary.typical.solves_with_mass && !dofs.is_all_constrained())
          check_mass();
        Report report;
        {
          Controller controller(lhs.grid, settings.method);
          // Under feedback, later coefficients are not known yet.
          const bool may_grow = context.has_terms && !last_wanted &&
                                (watch.allows_feedback ||
                                 !is_dissipative(extra, settings, lhs.grid));
          judge.emplace(settings.tolerance, may_grow ? &shadow : nullptr,
                        settings.n_steps, !watch.allows_feedback);
          const std::string warning = check_sign();
          try
          {
            report = take_windows(*this, controller, *judge);
          }
          catch (const NoConvergence &error)
          {
            if (warning.empty())
              throw;
            throw NoConvergence(text(error.what(), ' ', warning),
                                error.n_iterations, error.last_residual);
          }
          if (!warning.empty())
            notes.push_back(warning);
        }
        context.close(report);
        report.n_steps = settings.n_steps;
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
        State last{history->full_state(0), Matrix(dofs.n_full(), 0)};
        if (leg->velocity)
          last.v = last_velocity();
        if (leg->velocity && leg->velocity->has_found_massless_unknowns())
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
        return Ending{history->memory, last.u.clone(), settings.final_time,
                      itinerary.typical.step_size};
      }

    private:
      Matrix
      last_velocity() const
      {
        Matrix change(
          history->recent.columns(history->recent.n_columns() - 2, 1));
        assign(-1, change, change);
        return leg->velocity->by_solves({history->n_steps()},
                                        history->full_state(1),
                                        history->full_state(0), change);
      }

      std::unique_ptr<History>
      fresh_history() const
      {
        return std::make_unique<History>(dofs, lhs.grid, initial.u,
                                         lhs.equation, earlier);
      }

      LongMemory
      memory_from(const Ending &last)
      {
        const auto has_room = [&]
        {
          RunShape shape = itinerary.shape();
          shape.n_earlier_steps = last.memory.n_steps;
          return MemoryBudget(workspace, settings, lhs.equation, shape)
            .grant(settings.method)
            .fits;
        };
        return continued(last, settings, itinerary.typical.step_size, initial.u,
                         lhs.grid, has_room, notes);
      }

      std::string
      check_sign() const
      {
        const double duration = settings.final_time - settings.initial_time;
        double &checked = context.kept.checked_duration;
        if (lhs.grid.all(duration <= 2 * checked))
          return {};
        std::string warning = sign_warning(settings, extra, lhs);
        checked = warning.empty() && dofs.varying.empty() ? duration : 0;
        return warning;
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
        const std::size_t n_done = history->n_steps();
        return last_wanted && n_done >= *last_wanted ?
                 0 :
                 settings.n_steps - n_done;
      }

      void
      equip(Controller &controller) override
      {
        const std::size_t n_done = history->n_steps();
        // The weights of unequal steps serve only a window that starts with
        // them.
        if (leg && leg->first <= n_done &&
            n_done < (leg->lhs.equation.has_unequal_steps() ? leg->first + 1 :
                                                              leg->end) &&
            controller.has_solver())
          return;
        if (leg && leg->velocity && n_done > 0)
        {
          const Phase phase(lhs.clock, &Report::Times::stepping);
          leg_velocity = last_velocity();
        }
        posed.reset();
        itinerary.equip(controller, leg,
                        [&](bool /*have_plans_changed*/)
                        { return itinerary.leg_after(n_done); });
        shadow.move_to(leg->nonlinear);
      }

      const Window &
      pose(const std::size_t most_steps) override
      {
        const std::size_t n_done = history->n_steps();
        const std::size_t n_steps = std::min(
          most_steps,
          std::min(leg->end, delivered ? delivered->n_steps() : leg->end) -
            n_done);
        const SchemeRules &rules = leg->rules;
        const bool has_terms = context.has_terms;
        const bool is_start = n_done < leg->start_end;
        const bool by_start_rule = is_start && rules.start;
        const StepRule &rule = by_start_rule ? *rules.start : rules.main;
        Posed &next = posed.emplace(by_start_rule ? leg->start_lhs : leg->lhs,
                                    rule, dofs, forcing, *history, n_steps);
        if (has_terms)
          next.terms.emplace(extra, rule, *history, next.data);
        const Load *load = &next.data;
        if (is_start && rules.velocity)
        {
          const Phase phase(lhs.clock, &Report::Times::stepping);
          load = &next.first_load.emplace(
            lhs.grid,
            Matrix(leg->velocity
                     ->first_load(n_done + 1, history->full_state(0),
                                  n_done > 0 ? leg_velocity : initial.v)
                     .columns(0, lhs.grid.mine(1).count)),
            1);
        }
        else if (has_terms)
          next.data.add_term(next.terms->earlier_terms(*history));
        const Window &window = next.window.emplace(Window{
          *load, n_steps, leg->end - n_done - n_steps, history->extent,
          history->state, history->change, has_terms ? &*next.terms : nullptr});
        return leg->damped != nullptr ? next.doubled.emplace(window).window :
                                        window;
      }

      void
      deliver(Solution solution) override
      {
        const Phase phase(lhs.clock, &Report::Times::output);
        if (leg->damped != nullptr)
          solution = DoubledWindow::displacements(std::move(solution));
        const ConstView boundary_values = posed->data.boundary_values();
        const std::size_t n_stages =
          posed->data.stage_boundary_values().n_columns /
          boundary_values.n_columns;
        if (!delivered)
        {
          watch.begin_window(solution, *history, boundary_values, n_stages);
          probes.read(solution, history->state, boundary_values,
                      history->n_steps() + 1, n_stages);
          delivery.deliver(solution, *history, boundary_values, n_stages,
                           leg->velocity.get());
        }
        if (recorder != nullptr)
          recorder->record(solution, posed->data.stage_boundary_values(),
                           n_stages, *history, leg_velocity);
        history->append(std::move(solution), boundary_values, n_stages);
        if (delivered && delivered->n_steps() == history->n_steps())
          rejoin();
      }

      void
      rewind() override
      {
        posed.reset();
        if (!delivered && history->n_steps() > 0)
          delivered = std::move(history);
        history = fresh_history();
      }

      /// Goes on from the run that was taken again, unless random input has
      /// made that another one.
      void
      rejoin()
      {
        bool is_random = false;
        lhs.grid.together(
          [&]
          {
            is_random =
              are_random(inputs_of(problem, extra, lhs.grid.space, initial.u),
                         history->n_steps());
          });
        if (lhs.grid.all(!is_random))
        {
          Matrix difference = history->state.clone();
          add(-1, delivered->state, difference);
          const Magnitude size = magnitude_of(lhs.grid.space, difference);
          judge->learn_of_retake(
            {lhs.grid.max(size.l2), lhs.grid.max(size.max)}, delivered->extent);
        }
        else
        {
          require(
            recorder == nullptr,
            "Errors grew, so gradient() had to take the steps again, and they "
            "came out differently. Let the inputs give the same values each "
            "time, as random ones do with a seed for each t.");
          notes.push_back(
            text("Taking the steps to t = ", forcing.time(history->n_steps()),
                 " again gave another result, as random input does, so their "
                 "errors have stayed and may grow."));
          posed.reset();
          history = std::move(delivered);
        }
        delivered.reset();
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
      const Problem &problem;
      const DofMap &dofs;
      Workspace &workspace;
      const State &initial;
      Recorder *const recorder;

      /// Set in a run that is resumed.
      std::optional<std::size_t> last_wanted;

      const Forcing forcing;
      const ExtraTerms extra;
      Leg::Context context;
      Itinerary itinerary;

      /// The left-hand side of typical steps.
      const WindowOperator lhs;
      std::vector<std::string> notes;
      const LongMemory earlier;
      std::unique_ptr<History> history;

      /// While the run is taken again: the history up to the last step that has
      /// been delivered.
      std::unique_ptr<History> delivered;
      FeedbackWatch watch;
      Delivery delivery;
      const Probes probes;
      Shadow shadow{problem.is_compared};
      std::optional<Judge> judge;
      std::unique_ptr<Leg> leg;

      /// The velocity at its start, unless that is the initial one.
      Matrix leg_velocity;
      std::optional<Posed> posed;
    };
  } // namespace

  std::vector<SolverCache *>
  Discretization::caches()
  {
    std::vector<SolverCache *> all{&workspace.solvers};
    if (damped)
      all.push_back(&damped->workspace.solvers);
    for (auto &pair : viscous)
      all.push_back(&pair.second.solvers);
    return all;
  }

  void
  Discretization::begin_run()
  {
    for (SolverCache *const solvers : caches())
      solvers->begin_run();
    workspace.begin_run();
  }

  void
  Discretization::end_run(const std::size_t n_steps, Report &report)
  {
    for (SolverCache *const solvers : caches())
      close_account(workspace.grid, *solvers, report);
    workspace.end_run(n_steps);
  }

  Report
  run(const Settings &settings,
      const Problem &problem,
      Discretization &discretization,
      const State &initial,
      State &last,
      Past &past,
      PhaseClock &clock,
      Recorder *const recorder)
  {
    discretization.begin_run();
    Run steps(settings, problem, discretization, initial, past.ending,
              past.n_unwatched_steps, clock, recorder);
    Report report = steps.take_steps();
    State reached = steps.last_state(report);
    // Only now is it sure that no rank has failed.
    for (std::string &note :
         function_notes(problem, discretization.workspace.grid.space))
      report.notes.push_back(std::move(note));
    past.ending = steps.ending(reached);
    discretization.end_run(settings.n_steps, report);
    report.time = clock.times();
    last = std::move(reached);
    return report;
  }

  void
  repeat_run(const Settings &settings,
             Problem problem,
             Discretization &discretization,
             const State &initial,
             const Checkpoint &checkpoint,
             const std::size_t last,
             PhaseClock &clock,
             Recorder &recorder,
             Report &report)
  {
    problem.probes.clear();
    problem.output_step = nullptr;
    problem.output_motion = nullptr;
    Past none;
    discretization.begin_run();
    Run steps(settings, problem, discretization, initial, none.ending,
              none.n_unwatched_steps, clock, &recorder);
    steps.resume(checkpoint, last);
    const Report part = steps.take_steps();
    report.error = std::max(report.error, part.error);
    report.n_factorizations += part.n_factorizations;
    report.n_solves += part.n_solves;
    discretization.end_run(0, report);
  }

  void
  close_account(const Grid &grid, SolverCache &solvers, Report &report)
  {
    report.n_factorizations += grid.count(solvers.n_factorizations);
    report.n_solves += grid.count(solvers.n_solves);
    solvers.end_run();
  }
} // namespace ParaDiag::internal
