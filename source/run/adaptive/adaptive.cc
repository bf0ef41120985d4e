#include "run/adaptive/adaptive.h"

#include "base/linalg/dense.h"
#include "base/parallel/memory_limit.h"
#include "base/settings/message.h"
#include "linear/verification/judge.h"
#include "run/adaptive/recording.h"
#include "run/adaptive/run_differences.h"
#include "run/adaptive/subdivision.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// In accuracies: the tolerance of the steps, and the error that a
    /// refinement aims at.
    constexpr double tolerance_share = 0.01;
    constexpr double aimed_error = 0.2;

    /// The most steps: at all, while the error does not fall, and while steps
    /// have no solution.
    constexpr std::size_t most_steps = 1 << 22;
    constexpr std::size_t most_idle_steps = 1 << 16;
    constexpr std::size_t most_failing_steps = 1 << 14;

    /// The share of the memory that the RunDifferences get, and the Recording.
    constexpr double difference_share = 0.2;

    /// Refines the steps of an adaptive run until halving them changes little.
    class Search
    {
    public:
      Search(const SolveCall &call, const ConstView scales, State &state)
        : run(call)
        , scales(scales)
        , state(state)
      {
        inner.tolerance = std::max(tolerance_share * accuracy, 64 * epsilon);
        inner.memory_limit = static_cast<std::size_t>(
          (1 - (can_record ? 2 : 1) * difference_share) * memory);
        inner.output_interval = 1;
        // Feedback cannot work, so it has to be watched for.
        if (inner.steps_per_window == 1)
          inner.steps_per_window = 0;
      }

      Report
      go()
      {
        double difference = infinity;
        for (double best = infinity;; best = std::min(best, difference))
        {
          std::vector<double> errors;
          if (const auto thrown =
                grid.caught<NoConvergence>([&] { errors = compare(); }))
          {
            if (subdivision.n_steps() > most_failing_steps)
              std::rethrow_exception(thrown);
            subdivision.refine_all(2);
            continue;
          }
          difference = *std::max_element(errors.begin(), errors.end());
          if (judge.assess(StepDoubling{difference}).is_acceptable ||
              (subdivision.n_steps() > most_idle_steps &&
               difference > best / 2))
            break;
          const std::vector<Subdivision::Subinterval> present =
            subdivision.intervals;
          subdivision.refine(errors, aimed_error * accuracy);
          if (2 * subdivision.n_steps() > most_steps)
          {
            subdivision.intervals = present;
            break;
          }
        }

        const bool is_coarse =
          !recording && subdivision.hits_all_times() &&
          judge.assess(StepDoubling{difference, true}).is_acceptable;
        if (recording)
        {
          const Phase phase(run.clock, &Report::Times::output);
          std::size_t n_unwatched_steps = EarlierSolves().n_unwatched_steps;
          FeedbackWatch watch(run, false, n_unwatched_steps);
          watch.begin_replay(run.settings.n_steps, state.u);
          recording->replay(grid, watch);
        }
        else
        {
          const Subdivision::Steps steps = subdivision.steps(is_coarse ? 0 : 1);
          take(steps, for_user(run.problem, steps));
        }
        return judge.complete_report(last, {difference, is_coarse});
      }

    private:
      Subdivision
      first_subdivision() const
      {
        const Phase phase(run.clock, &Report::Times::forcing);
        Breaks breaks;
        grid.together(
          [&]
          {
            breaks = find_breaks(inputs_of(run.extra, initial.u), run.forcing,
                                 run.settings.n_steps, accuracy);
          });
        // The last digits of a load may differ between the time ranks, and
        // their steps must not.
        for (std::vector<double> *times : {&breaks.jumps, &breaks.marks})
          *times = grid.time.exchange(std::vector(grid.time.size(), *times))[0];
        const Pencil::Properties pencil = run.dofs.pencil().properties();
        bool is_symmetric = pencil.symmetric;
        if (run.has_terms)
          if (const auto derivative = run.extra.derivative(
                {0}, initial.u, ones(run.dofs.varying.size(), 1), grid))
            is_symmetric = derivative->is_symmetric() && is_symmetric;
        return {run.settings, breaks, !grid.all(is_symmetric)};
      }

      void
      take(const Subdivision::Steps &steps, Problem problem)
      {
        inner.times = steps.times;
        problem.is_compared = true;
        state = {initial.u.clone(), initial.v.clone()};
        last = internal::run(
          {with_implied_steps(inner), problem, run.kept, run.past, run.clock},
          state, state);
      }

      /// The differences between the present steps and their halves, at the
      /// ends of the intervals.
      std::vector<double>
      compare()
      {
        RunDifferences differences(grid, initial.u, scales,
                                   subdivision.intervals.size(),
                                   difference_share * memory);
        const Problem silent = without_output(run.problem);
        if (can_record)
          recording.emplace(run.problem, initial.u.n_rows());
        for (const auto which :
             {RunDifferences::Run::coarse, RunDifferences::Run::fine})
        {
          const bool is_fine = which == RunDifferences::Run::fine;
          const Subdivision::Steps steps = subdivision.steps(is_fine ? 1 : 0);
          const Problem given = for_user(
            is_fine && recording ? recording->recorder() : silent, steps);
          Problem trial = given;
          trial.is_wanted = [&](const std::size_t step)
          { return steps.intervals[step - 1] > 0 || given.is_wanted(step); };
          trial.output_step =
            [&](const double t, const double *u, const unsigned int step)
          {
            if (steps.intervals[step - 1] > 0)
              differences.take(which, steps.intervals[step - 1] - 1, u);
            if (given.output_step)
              given.output_step(t, u, step);
          };
          take(steps, trial);
        }
        const Phase phase(run.clock, &Report::Times::verification);
        return differences.errors(accuracy);
      }

      /// The problem whose callbacks hand the user's among the @p steps to the
      /// @p given ones, with the user's numbers and times.
      Problem
      for_user(const Problem &given, const Subdivision::Steps &steps) const
      {
        const auto time = [this](const unsigned int number)
        { return time_of(run.settings, {number}); };
        const auto delivered =
          [this, &steps, has_output = given.output_step || given.output_motion](
            const std::size_t step)
        {
          const unsigned int number = steps.numbers[step - 1];
          return has_output && (number % run.settings.output_interval == 0 ||
                                number == run.settings.n_steps) ?
                   number :
                   0;
        };
        Problem problem = given;
        problem.is_wanted = [delivered](const std::size_t step)
        { return delivered(step) > 0; };
        if (given.output_step)
          problem.output_step =
            [time, delivered, output = given.output_step](
              double /*t*/, const double *u, const unsigned int step)
          {
            if (const unsigned int number = delivered(step))
              output(time(number), u, number);
          };
        if (given.output_motion)
          problem.output_motion =
            [time, delivered, output = given.output_motion](
              double /*t*/, const double *u, const double *v,
              const unsigned int step)
          {
            if (const unsigned int number = delivered(step))
              output(time(number), u, v, number);
          };
        for (Problem::Probe &probe : problem.probes)
          if (probe.receive)
            probe.receive =
              [time, &steps, receive = probe.receive,
               step = std::size_t{0}](double /*t*/, const double value) mutable
            {
              if (const unsigned int number = steps.numbers[step++])
                receive(time(number), value);
            };
        return problem;
      }

      const RunContext run;
      const ConstView scales;
      State &state;
      const State initial{state.u.clone(), state.v.clone()};
      const Grid &grid = run.grid;
      const double accuracy = run.settings.scheme.accuracy();
      const double memory =
        static_cast<double>(memory_limit(run.settings, grid));
      const Judge judge{accuracy};
      Subdivision subdivision = first_subdivision();

      /// The output of the last fine run, if there is room for it. Otherwise
      /// another run delivers.
      const bool can_record = grid.all(
        Recording::bytes(run.problem,
                         initial.u.n_rows(),
                         run.settings.n_steps / run.settings.output_interval +
                           1) <= difference_share * memory);
      std::optional<Recording> recording;

      /// The settings of the runs in given steps, and the last one's Report.
      Settings inner = run.settings;
      Report last;
    };
  } // namespace

  Report
  run_adaptively(const SolveCall &call, const ConstView scales, State &state)
  {
    return Search(call, scales, state).go();
  }
} // namespace ParaDiag::internal
