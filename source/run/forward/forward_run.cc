#include "run/forward/forward_run.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "nonlinear/jacobian/dissipativity.h"
#include "run/forward/continuation.h"
#include "run/forward/delivery.h"
#include "run/forward/matrix_checks.h"
#include "run/forward/probes.h"
#include "run/forward/segmented_run.h"

namespace ParaDiag::internal
{
  namespace
  {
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
      /// step @p last.
      void
      resume(const Checkpoint &checkpoint, const std::size_t last)
      {
        history = std::make_unique<History>(checkpoint.history);
        segment_velocity = checkpoint.segment_velocity.clone();
        last_wanted = last;
      }

      Report
      take_steps()
      {
        check_mass(*this, planner.typical);

        // Under feedback, later coefficients are not known yet.
        may_grow =
          has_terms && !last_wanted &&
          (watch.allows_feedback || !is_dissipative(extra, planner.typical));
        const std::string warning = sign_warning(*this);
        Report report;
        with_warning(warning,
                     [&] {
                       report = SegmentedRun::take_steps(
                         may_grow, !watch.allows_feedback);
                     });
        for (std::string &note : matrix_notes(*this, warning))
          notes.push_back(std::move(note));
        report.notes.insert(report.notes.end(), notes.begin(), notes.end());
        return report;
      }

      /// Delivers the last state, and returns it.
      State
      finish(Report &report)
      {
        const Phase phase(clock, &Report::Times::output);
        State last{history->full_state(0), segment->velocity ?
                                             last_velocity() :
                                             Matrix(dofs.n_full(), 0)};
        if (segment->velocity &&
            segment->velocity->has_found_massless_unknowns())
          report.notes.emplace_back(
            "M is singular. Unknowns without mass have the mean velocity of "
            "their step, corrected as if they followed the others statically.");
        delivery.deliver_last(last.u, last.v);

        // Only after this is it sure that no rank has failed.
        for (std::string &note : function_notes(problem, grid.space))
          report.notes.push_back(std::move(note));
        past.final_memory.reset();
        if (segment->lhs.equation.has_long_memory)
          past.final_memory = {history->memory, last.u.clone(),
                               settings.final_time, planner.typical.step_size};
        return last;
      }

    private:
      Matrix
      last_velocity() const
      {
        const ConstView before =
          history->recent.columns(history->recent.n_columns() - 2, 1);
        return segment->velocity->by_solves(
          {history->n_steps()}, history->full_state(1), history->full_state(0),
          scaled(-1, before));
      }

      std::unique_ptr<History>
      fresh_history() const
      {
        return std::make_unique<History>(
          dofs, grid, initial.u, planner.typical.main.equation, earlier);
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
        if (segment && segment->velocity && n_done > 0)
        {
          const Phase phase(clock, &Report::Times::stepping);
          segment_velocity = last_velocity();
        }
        next_segment(controller, [&](bool /*have_plans_changed*/)
                     { return planner.plan_after(n_done); });
      }

      const Window &
      next_window(const std::size_t most_steps) override
      {
        const std::size_t n_done = history->n_steps();
        const std::size_t n_steps = std::min(
          most_steps, std::min(segment->end, delivered ? delivered->n_steps() :
                                                         segment->end) -
                        n_done);
        const SchemeRules &rules = segment->rules;
        const bool is_start = n_done < segment->start_end;
        const bool by_start_rule = is_start && rules.start;
        const StepRule &rule = by_start_rule ? *rules.start : rules.main;
        const Load *load =
          &data.emplace(by_start_rule ? segment->start_lhs : segment->lhs, rule,
                        forcing, *history, n_steps, kept_loads());
        if (has_terms)
          terms.emplace(extra, rule, *history, *data);
        if (is_start && rules.velocity)
        {
          const Phase phase(clock, &Report::Times::stepping);
          const Matrix f = segment->velocity->first_load(
            n_done + 1, history->full_state(0),
            n_done > 0 ? segment_velocity : initial.v);
          load = &first_load.emplace(
            grid, Matrix(f.columns(0, grid.mine(1).count)), 1);
        }
        else if (has_terms)
          data->add_term(terms->earlier_terms(*history));
        return for_solvers({*load, n_steps, segment->end - n_done - n_steps,
                            history->peaks, history->state, history->change,
                            nullptr, data->error});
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

      void
      accept(Solution solution) override
      {
        const std::size_t first = history->n_steps();
        const std::size_t n_stages =
          data->boundary.n_columns() / window->n_steps;
        SolvedWindow solved{dofs,
                            grid,
                            first,
                            first + window->n_steps,
                            n_stages,
                            history->state.clone(),
                            std::move(solution),
                            std::move(data->boundary)};
        if (!delivered)
        {
          watch.begin_window(solved);
          probes.read(solved);
          delivery.deliver(solved, *history, segment->velocity.get());
        }
        if (recorder != nullptr)
          recorder->record(solved, *history, segment_velocity);
        history->append(std::move(solved));
        if (delivered && delivered->n_steps() == history->n_steps())
          rejoin();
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
          judge->learn_of_rerun(max_over(grid.time, size), delivered->peaks);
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

      std::vector<std::string> notes;
      const LongMemory earlier =
        continued_memory(*this, planner, initial.u, notes);
      std::unique_ptr<History> history = fresh_history();

      /// While the run is taken again: the history up to the last step that has
      /// been delivered.
      std::unique_ptr<History> delivered;

      /// Set in a run that is resumed.
      std::optional<std::size_t> last_wanted;

      FeedbackWatch watch{*this, recorder == nullptr, past.n_unwatched_steps};
      Delivery delivery{*this, watch};
      const Probes probes{*this, watch};

      /// The velocity at the start of the segment, unless that is the initial
      /// one.
      Matrix segment_velocity;

      /// The load of the present window, and what takes its place in a step
      /// that starts from a velocity.
      std::optional<WindowLoad> data;
      std::optional<GivenLoad> first_load;

      /// The loads that a projection has left, the step before them, and the
      /// step from which they are used.
      std::optional<CompressedLoads> compressed;
      std::size_t first_compressed = 0, first_trusted = 0;

      /// Whether errors have to be transported.
      bool may_grow = false;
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
    call.kept.end_run(call.settings.n_steps);
    return report;
  }

  Report
  repeat_run(const SolveCall &call,
             const State &initial,
             const Checkpoint &checkpoint,
             const std::size_t last,
             Recorder &recorder)
  {
    Problem silent = call.problem;
    silent.probes.clear();
    silent.output_step = nullptr;
    silent.output_motion = nullptr;
    EarlierSolves none;
    call.kept.begin_run();
    ForwardRun steps({call.settings, silent, call.kept, none, call.clock},
                     initial, &recorder);
    steps.resume(checkpoint, last);
    Report report = steps.take_steps();
    call.kept.end_run(0);
    return report;
  }

} // namespace ParaDiag::internal
