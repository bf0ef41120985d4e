#include "run/forward/forward_run.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "nonlinear/jacobian/dissipativity.h"
#include "problem/load/explicit_term.h"
#include "run/context/matrix_checks.h"
#include "run/context/restart.h"
#include "run/forward/continuation.h"
#include "run/forward/motion_keeper.h"
#include "run/forward/segmented_run.h"
#include "run/forward/stop_horizon.h"
#include "run/output/delivery.h"
#include "run/output/ringing.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The tolerance is tightened by these: where should_stop may end a linear
    /// run at a step that is far smaller than its window, and for a probed
    /// derivative whose error the solver cannot estimate.
    constexpr double tightening_for_stops = 0.05;
    constexpr double tightening_for_derivatives = 0.01;

    /// The user's problem as a sequence of windows, from the initial time on.
    /// Each is posed from the steps before it, and its accepted solution goes
    /// to the probes and the output, and starts the next.
    class ForwardRun : private SegmentedRun
    {
    public:
      ForwardRun(const SolveCall &call,
                 const State &initial,
                 Recorder *const recorder)
        : SegmentedRun(call, recorder != nullptr)
        , initial(initial)
        , recorder(recorder)
      {
        planner.whole.n_earlier_steps = earlier.n_steps;
      }

      /// Has take_steps() go from the @p checkpoint up to the window with the
      /// step @p last, without a word to the user.
      void
      repeat(const History &checkpoint, const std::size_t last)
      {
        history = std::make_unique<History>(checkpoint);
        last_wanted = last;
      }

      Report
      take_steps()
      {
        check_mass(*this, planner.typical);

        // Under feedback, later coefficients are not known yet.
        const bool allows_feedback = listeners.watch.allows_feedback;
        may_grow = has_terms && !last_wanted &&
                   !settings.explicit_nonlinear_term &&
                   (allows_feedback || !is_dissipative(extra, planner.typical));
        const std::string warning = sign_warning(*this);
        Report report;
        with_warning(warning,
                     [&]
                     {
                       report = SegmentedRun::take_steps(
                         may_grow, !allows_feedback, tightening());
                     });

        report.notes.insert(report.notes.end(), notes.begin(), notes.end());
        add_matrix_notes(*this, warning, report);
        return report;
      }

      /// Delivers the last state, and returns it.
      State
      finish(Report &report)
      {
        grid.together([&] { monitor.rethrow_failure(); });
        const Phase phase(clock, &Report::Times::output);
        State last = std::move(delivery.stopped_state);
        if (last.u.n_columns() == 0)
          last.u = history->full_state(0);
        if (!problem.output_motion || last.v.n_columns() == 0)
          last.v = motion.velocity(*history, segment.get());
        if (motion.has_found_massless_unknowns)
          report.notes.emplace_back(
            "M is singular. Unknowns without mass have the mean velocity of "
            "their step, corrected as if they followed the others statically.");
        for (const std::optional<std::string> &note :
             {ringing.note(), probes.rounding.note(settings.tolerance)})
          if (note)
            report.notes.push_back(*note);
        Restart restart = restart_after(*this, *history);
        motion.add_to(restart, *history, segment.get());
        report.stopped = delivery.deliver_last(end, last) || has_stopped;
        report.n_steps = end;
        report.final_time = forcing.time(end);

        // Only after this is it sure that no rank has failed.
        add_function_notes(problem, grid, report);
        past.last = std::move(restart);
        past.final_memory.reset();
        if (planner.typical.main.equation.has_long_memory)
          past.final_memory = {history->memory, last.u.clone(),
                               report.final_time, planner.typical.step_size};
        if (!is_interrupted)
          kept.end_run(end);
        return last;
      }

    private:
      double
      tightening() const
      {
        const bool estimates_derivatives =
          !has_terms && (settings.method == Method::automatic ||
                         settings.method == Method::projection);
        if (probed_order(problem) > 0 && !estimates_derivatives)
          return tightening_for_derivatives;
        return problem.should_stop && !has_terms ? tightening_for_stops : 1;
      }

      std::unique_ptr<History>
      fresh_history() const
      {
        auto fresh = std::make_unique<History>(
          dofs, grid, initial.u, planner.typical.main.equation, earlier);
        fresh->motion = motion.initial();
        return fresh;
      }

      std::size_t
      n_steps_left() const override
      {
        const std::size_t n_done = history->n_steps();
        return last_wanted && n_done >= *last_wanted ? 0 : end - n_done;
      }

      std::size_t
      most_steps() const override
      {
        const std::size_t n_done = history->n_steps();
        return delivered ? delivered->n_steps() - n_done :
                           std::min(end - n_done, horizon.most_steps(n_done));
      }

      bool
      attempt(Controller &controller,
              const std::function<void()> &work) override
      {
        // gradient() deals with an interruption of the steps that it repeats.
        if (last_wanted)
          return SegmentedRun::attempt(controller, work);
        posed = {};
        was_jacobian_ignored = jacobians.is_ignored;
        const std::exception_ptr failure = grid.failure_of(
          [&]
          {
            const Monitor::Scope scope(monitor,
                                       Monitor::Interruptions::allowed);
            grid.space.handshake();
            Monitor::poll();
            work();
          });
        try
        {
          if (failure)
            std::rethrow_exception(failure);
          return true;
        }
        catch (const Interruption &)
        {
          if (delivered)
            history = std::move(delivered);
          is_interrupted = true;
          stop_at(history->n_steps());
        }
        catch (...)
        {
          if (delivered ||
              !(horizon.retreats_from(posed) || retreats_to_plain_steps()))
            throw;
          jacobians.is_ignored = was_jacobian_ignored;
          controller.drop_solvers();
          segment.reset();
          kept.begin_run();
        }
        return false;
      }

      /// A named method may refuse even one step, for how its error would grow
      /// up to an end that the run may never reach.
      bool
      retreats_to_plain_steps()
      {
        if (!horizon.can_stop || has_terms || posed.count == 0 ||
            settings.method == Method::automatic ||
            settings.method == Method::sequential ||
            std::exchange(planner.whole.needs_plain_steps, true))
          return false;
        notes.push_back(
          text("Method::", to_string(settings.method),
               " failed after t = ", forcing.time(posed.first),
               ", so plain steps took over in search of the stop."));
        planner.may_mix = false;
        return true;
      }

      void
      stop_at(const std::size_t step)
      {
        end = step;
        has_stopped = true;
      }

      void
      select_solvers(Controller &controller) override
      {
        const std::size_t n_done = history->n_steps();

        // The weights of unequal steps serve only a window that starts with
        // them.
        if (segment && segment->first <= n_done &&
            n_done < (segment->lhs.equation.has_unequal_steps() ?
                        segment->first + 1 :
                        segment->end) &&
            controller.has_solver())
          return;
        if (segment && n_done == segment->end)
          motion.end_segment(*history, *segment);
        next_segment(controller, [&](bool /*have_plans_changed*/)
                     { return planner.plan_after(n_done); });
      }

      const Window &
      next_window(const std::size_t most) override
      {
        const std::size_t n_done = history->n_steps();
        const SchemeRules &rules = segment->rules;
        const bool is_start = n_done < segment->start_end;
        const bool by_start_rule = is_start && rules.start;
        const bool starts_from_motion = is_start && rules.velocity;
        const std::size_t n_steps =
          starts_from_motion ? 1 : std::min(most, segment->end - n_done);
        posed = {n_done, n_steps};
        const StepRule &rule = by_start_rule ? *rules.start : rules.main;
        const Load *load =
          &data.emplace(by_start_rule ? segment->start_lhs : segment->lhs, rule,
                        forcing, *history, n_steps, kept_loads());
        if (segment->has_terms)
          terms.emplace(segment->extra, rule, *history, *data);
        else
          terms.reset();
        if (starts_from_motion)
        {
          const Matrix f = motion.first_load(*history, *segment);
          load = &first_load.emplace(
            grid, Matrix(f.columns(0, grid.mine(1).count)), 1);
        }
        else if (terms)
          data->add_term(terms->earlier_terms(*history));
        if (settings.explicit_nonlinear_term && !segment->implicit_start)
        {
          const Phase phase(clock, &Report::Times::forcing);
          data->add_term(explicit_term.load(*history));
        }
        return for_solvers({*load, n_steps, segment->end - n_done - n_steps,
                            history->peaks, history->state, history->change,
                            nullptr, data->error,
                            probed_derivative(problem, rules)});
      }

      /// The loads that a projection has left, if the next window may use them.
      const CompressedLoads *
      kept_loads()
      {
        // The error of their compression would not be transported.
        if (data && !may_grow)
          if (std::optional<CompressedLoads> left = data->release_kept())
          {
            compressed = std::move(left);
            first_compressed = first_trusted = history->n_steps();
          }
        return compressed && history->n_steps() >= first_trusted ?
                 &*compressed :
                 nullptr;
      }

      // The solution may yet become large enough. Waiting ever longer for that
      // wastes few steps.
      void
      reread_loads() override
      {
        first_trusted =
          2 * history->n_steps() - first_compressed + window->n_steps;
      }

      /// The present window with these @p changes.
      SolvedWindow
      solved_with(Solution changes)
      {
        const std::size_t n_columns = data->boundary.n_columns();
        return {dofs,
                grid,
                posed.first,
                posed.end(),
                n_columns / posed.count,
                history->state.clone(),
                std::move(changes),
                data->boundary.alias(n_columns),
                history->motion.clone()};
      }

      bool
      admits(Candidate &candidate) override
      {
        // Steps in turn are as exact for a run that ends among them, unless
        // their loads are compressed, or Newton's carry the error on into a
        // blow-up.
        if (!horizon.can_stop || delivered ||
            (std::holds_alternative<StepDefects>(candidate.residual) &&
             data->error.max == 0 && (!may_grow || posed.first == 0)))
          return true;
        const SolvedWindow solved = solved_with(alias_of(candidate.solution));
        return horizon.admits(
          solved, *history,
          Thresholds(thresholds).follow(probes.of_states(solved)));
      }

      void
      accept(Solution solution) override
      {
        SolvedWindow solved = solved_with(std::move(solution));
        const bool needs_rerun = !delivered && !last_wanted && announce(solved);
        if (recorder != nullptr)
          recorder->record(solved, *history);
        if (needs_rerun)
          delivered = std::make_unique<History>(*history);
        motion.append(std::move(solved), needs_rerun ? *delivered : *history,
                      *segment);
        if (delivered && delivered->n_steps() == history->n_steps())
          rejoin();
      }

      /// Tells the user of the steps of the @p solved window, and cuts it at a
      /// stop. True if the steps up to there have to be taken again, since they
      /// are too small for the errors of the whole window.
      bool
      announce(SolvedWindow &solved)
      {
        VelocityStep *const velocity = segment->velocity.get();
        listeners.watch.begin_window(solved);
        Matrix values = probes.read(solved, *history, velocity);
        grid.time.broadcast(values, 0);
        if (const std::optional<std::size_t> crossing =
              thresholds.follow(values))
          stop_at(solved.first + *crossing + 1);
        horizon.expect_stop_in(thresholds.forecast());
        if (const std::optional<std::size_t> step =
              delivery.deliver(solved, *history, velocity, values, end))
          stop_at(*step);

        bool needs_rerun = false;
        if (end < solved.end)
        {
          const double ratio =
            horizon.size_ratios(solved, *history)[end - solved.first - 1];
          const bool keeps_promise =
            grid.all(judge->keeps_promise_if_scaled(ratio));
          needs_rerun =
            !keeps_promise && grid.all(!monitor.is_stop_requested());
          if (needs_rerun)
            delivery.stopped_state = {};
          else
            judge->scale_last_error(ratio);
          if (!keeps_promise && !needs_rerun)
            notes.emplace_back(
              "request_stop() ended the run where the state is tiny beside the "
              "later steps of its window, so it is not to be trusted beyond "
              "Report::error. Use should_stop or stop_at() where the last "
              "state matters.");
          jacobians.is_ignored = was_jacobian_ignored;
          solved.truncate(end);
        }
        ringing.read(solved);
        return needs_rerun;
      }

      void
      rewind() override
      {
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
        grid.together(
          [&] {
            is_random =
              are_random(inputs_of(extra, initial.u), history->n_steps());
          });
        if (grid.all(!is_random))
        {
          const Norms size =
            norms_of(grid.space, difference(history->state, delivered->state));
          judge->learn_of_rerun(max_over(grid.time, size), history->peaks);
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
          history = std::move(delivered);
        }
        delivered.reset();
      }

      const State &initial;
      Recorder *const recorder;

      Listeners listeners{*this, recorder == nullptr, past.n_unwatched_steps};
      Delivery delivery{*this, listeners};
      Probes probes{*this};
      RingingWatch ringing{*this, planner.typical.main};
      MotionKeeper motion{*this, planner, probes, initial.v};
      ExplicitTerm explicit_term{extra};

      std::vector<std::string> notes;
      const LongMemory earlier =
        continued_memory(*this, planner, initial.u, notes);
      std::unique_ptr<History> history = fresh_history();

      /// While steps are taken again: the history up to the last one that has
      /// been delivered.
      std::unique_ptr<History> delivered;

      /// Set in a run that gradient() repeats.
      std::optional<std::size_t> last_wanted;

      /// The step at which the run ends, as far as that is known.
      std::size_t end = settings.n_steps;
      bool has_stopped = false, is_interrupted = false;
      Thresholds thresholds{*this, probes, initial.u};
      StopHorizon horizon{*this, thresholds.exist()};

      /// The steps of the present window, its load, and what takes the place of
      /// that in a step that starts from a motion.
      Range posed;
      std::optional<WindowLoad> data;
      std::optional<GivenLoad> first_load;

      /// The loads that a projection has left, the step before them, and the
      /// step from which they are used.
      std::optional<CompressedLoads> compressed;
      std::size_t first_compressed = 0, first_trusted = 0;

      /// Whether errors have to be transported.
      bool may_grow = false;

      /// As it was before the present window. Steps beyond a stop tell nothing
      /// of the Jacobian.
      bool was_jacobian_ignored = false;
    };
  } // namespace

  Report
  run(const SolveCall &call,
      const State &initial,
      State &last,
      Recorder *const recorder)
  {
    call.kept.begin_run();
    ForwardRun steps(call, initial, recorder);
    Report report = steps.take_steps();
    last = steps.finish(report);
    return report;
  }

  Report
  repeat_run(const SolveCall &call,
             const State &initial,
             const History &checkpoint,
             const std::size_t last,
             Recorder &recorder)
  {
    Problem silent = call.problem;
    silent.probes.clear();
    silent.output_step = nullptr;
    silent.output_motion = nullptr;
    EarlierSolves none;
    call.kept.begin_run();
    ForwardRun steps(
      {call.settings, silent, call.kept, none, call.clock, call.monitor},
      initial, &recorder);
    steps.repeat(checkpoint, last);
    Report report = steps.take_steps();
    call.kept.end_run(0);
    return report;
  }
} // namespace ParaDiag::internal
