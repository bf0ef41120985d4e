#include "adaptive/adaptive.h"

#include "adaptive/checkpoints.h"
#include "adaptive/subdivision.h"
#include "linalg/dense.h"
#include "policy/memory.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// In accuracies: the tolerance of the steps, and the error that a
    /// refinement aims at.
    constexpr double tolerance_share = 0.01;
    constexpr double aimed_error = 0.2;

    /// In accuracies: the differences up to which the fine steps will do, and
    /// the coarse ones. At first order, which is the worst, the fine run is off
    /// by the difference and the coarse one by twice that.
    constexpr double fine_difference = 0.8;
    constexpr double coarse_difference = 0.2;

    /// The most steps: at all, while the error does not fall, and while steps
    /// have no solution.
    constexpr std::size_t most_steps = 1 << 22;
    constexpr std::size_t most_idle_steps = 1 << 16;
    constexpr std::size_t most_failing_steps = 1 << 14;

    /// The share of the memory that the Checkpoints get.
    constexpr double checkpoint_share = 0.25;

    /// Lets the runs share a Krylov space while it lives.
    class SharedSpace : boost::noncopyable
    {
    public:
      explicit SharedSpace(Workspace &workspace)
        : workspace(workspace)
      {
        workspace.keeps_space = true;
      }
      ~SharedSpace()
      {
        workspace.keeps_space = false;
        workspace.kept_sigma = 0;
        workspace.space.reset();
      }

    private:
      Workspace &workspace;
    };

    class Search
    {
    public:
      explicit Search(const AdaptiveRun &run)
        : run(run)
      {
        inner.tolerance = std::max(tolerance_share * accuracy, 64 * epsilon);
        inner.memory_limit =
          static_cast<std::size_t>((1 - checkpoint_share) * memory);
        inner.output_interval = 1;
        // Feedback cannot work, so it has to be watched for.
        if (inner.steps_per_window == 1)
          inner.steps_per_window = 0;
      }

      Report
      go()
      {
        const SharedSpace space(run.workspace);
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
          if (difference <= fine_difference * accuracy ||
              (subdivision.n_steps() > most_idle_steps &&
               difference > best / 2))
            break;
          const std::vector<Subdivision::Interval> present =
            subdivision.intervals;
          subdivision.refine(errors, aimed_error * accuracy);
          if (2 * subdivision.n_steps() > most_steps)
          {
            subdivision.intervals = present;
            break;
          }
        }

        const bool is_coarse = difference <= coarse_difference * accuracy;
        Report report = deliver(subdivision.steps(is_coarse ? 0 : 1));
        report.error += (is_coarse ? 2 : 1) * difference;
        if (report.error > accuracy)
          report.notes.push_back(
            text("The accuracy was not reached in ", report.n_steps,
                 " steps, so the result is not to be trusted beyond "
                 "Report::error. Rounding, chaos or a solution that is not "
                 "smooth may be the cause."));
        report.n_factorizations = total.n_factorizations;
        report.n_solves = total.n_solves;
        report.n_evaluations =
          total.n_evaluations + grid.count(run.extra.n_evaluations);
        report.n_jacobians = total.n_jacobians + run.extra.n_jacobians;
        return report;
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
            breaks = find_breaks(
              inputs_of(run.problem, run.extra, grid.space, run.initial),
              run.extra.forcing, run.settings.n_steps, accuracy);
          });
        // The last digits of a load may differ between the time ranks, and
        // their steps must not.
        for (std::vector<double> *times : {&breaks.jumps, &breaks.marks})
          *times = grid.time.exchange(std::vector(grid.time.size(), *times))[0];
        const Pencil::Properties pencil =
          run.workspace.solvers.pencil.properties();
        bool is_symmetric = pencil.symmetric;
        if (run.extra.exist() && !run.extra.dofs.is_all_constrained())
          if (const auto derivative = run.extra.derivative(
                {0}, run.initial, ones(run.extra.dofs.varying.size(), 1), grid))
            is_symmetric = derivative->is_symmetric() && is_symmetric;
        return {run.settings, breaks, !grid.all(is_symmetric)};
      }

      Report
      take(const Subdivision::Steps &steps, const Problem &problem)
      {
        inner.times = steps.times;
        Report report = run.take_steps(with_implied_steps(inner), problem);
        total.n_factorizations += report.n_factorizations;
        total.n_solves += report.n_solves;
        total.n_evaluations += report.n_evaluations;
        total.n_jacobians += report.n_jacobians;
        return report;
      }

      /// The differences between the present steps and their halves, at the
      /// ends of the intervals.
      std::vector<double>
      compare()
      {
        Checkpoints checkpoints(grid, run.initial, run.scales,
                                subdivision.intervals.size(),
                                checkpoint_share * memory);
        Problem trial = run.problem;
        trial.probes.clear();
        trial.output_motion = nullptr;
        for (const auto which :
             {Checkpoints::Run::coarse, Checkpoints::Run::fine})
        {
          const Subdivision::Steps steps =
            subdivision.steps(which == Checkpoints::Run::fine ? 1 : 0);
          trial.is_wanted = [&](const std::size_t step)
          { return steps.intervals[step - 1] > 0; };
          trial.output_step =
            [&](double /*t*/, const double *u, const unsigned int step)
          { checkpoints.take(which, steps.intervals[step - 1] - 1, u); };
          take(steps, trial);
        }
        const Phase phase(run.clock, &Report::Times::verification);
        return checkpoints.errors(accuracy);
      }

      /// Takes the @p steps, and hands those of the user to the callbacks, with
      /// the user's numbers and times.
      Report
      deliver(const Subdivision::Steps &steps)
      {
        const Problem &given = run.problem;
        const auto number_of = [&](const std::size_t step)
        {
          return steps.intervals[step - 1] > 0 ?
                   subdivision.intervals[steps.intervals[step - 1] - 1].number :
                   0;
        };
        const auto time = [&](const std::size_t step)
        { return time_of(run.settings, {number_of(step)}); };
        Problem problem = given;
        problem.is_wanted = [&](const std::size_t step)
        {
          return number_of(step) > 0 &&
                 number_of(step) % run.settings.output_interval == 0;
        };
        if (given.output_step)
          problem.output_step =
            [&](double /*t*/, const double *u, const unsigned int step)
          { given.output_step(time(step), u, number_of(step)); };
        if (given.output_motion)
          problem.output_motion = [&](double /*t*/, const double *u,
                                      const double *v, const unsigned int step)
          { given.output_motion(time(step), u, v, number_of(step)); };
        for (std::size_t j = 0; j < given.probes.size(); ++j)
          if (given.probes[j].receive)
            problem.probes[j].receive =
              [&, j, step = std::size_t{0}](double /*t*/,
                                            const double value) mutable
            {
              if (number_of(++step) > 0)
                given.probes[j].receive(time(step), value);
            };
        return take(steps, problem);
      }

      const AdaptiveRun &run;
      const Grid &grid = run.workspace.grid;
      const double accuracy = run.settings.scheme.accuracy();
      const double memory =
        static_cast<double>(memory_limit(run.settings, grid));
      Subdivision subdivision = first_subdivision();

      /// The settings of the runs in given steps, and their work so far.
      Settings inner = run.settings;
      Report total;
    };
  } // namespace

  Report
  run_adaptively(const AdaptiveRun &run)
  {
    Report report = Search(run).go();
    report.time = run.clock.times();
    return report;
  }
} // namespace ParaDiag::internal
