#include "run/forward/segmented_run.h"

#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  SegmentedRun::SegmentedRun(const SolveCall &call, const bool gathers_windows)
    : RunContext(call)
    , planner(*this, gathers_windows)
  {
  }

  Report
  SegmentedRun::take_steps(const bool may_grow,
                           const bool can_repeat,
                           const double tightening)
  {
    Controller controller(grid, settings.method);
    judge.emplace(settings.tolerance, may_grow ? &transport : nullptr,
                  settings.n_steps, can_repeat);
    judge->tolerance = tightened(settings.tolerance, tightening);
    Report report = take_windows(*this, controller, *judge);
    report.n_steps = settings.n_steps;
    jacobians.inherited.reset();
    if (!grid.all(!jacobians.is_ignored) &&
        (problem.nonlinear.jacobian || problem.storage.jacobian))
      report.notes.emplace_back(
        "Steps converged without the Jacobian and not "
        "with it. Check it against nonlinear_term or storage_term.");
    return report;
  }

  void
  SegmentedRun::next_segment(
    Controller &controller,
    const std::function<SegmentPlan(bool have_plans_changed)> &plan)
  {
    do
    {
      const bool has_run_out = segment && !controller.has_solver();
      planner.may_mix = planner.may_mix && !has_run_out;
      controller.drop_solvers();
      segment.reset();
      SegmentPlan next = plan(has_run_out);
      if (!planner.steps.is_uniform())
      {
        kept.workspace.solvers.move_on(next.first, planner.needed_until(next));
        jacobians.move_on(next.first, planner.needed_until(next));
      }
      segment = std::make_unique<Segment>(
        static_cast<const RunContext &>(*this), jacobians, std::move(next));
      controller.adopt(segment->selection.list(
        segment->rules.start ? &segment->start_lhs : &segment->seen_lhs));
    } while (!controller.has_solver());
    transport.move_to(segment->nonlinear);
  }

  const Window &
  SegmentedRun::for_solvers(const Window &posed)
  {
    window.emplace(posed).terms = terms ? &*terms : nullptr;
    return segment->damped != nullptr ?
             extended.emplace(*window, segment->damped->pencil).window :
             *window;
  }

  void
  SegmentedRun::deliver(Solution solution)
  {
    const Phase phase(clock, &Report::Times::output);
    accept(segment->damped != nullptr ?
             extended->displacements(std::move(solution)) :
             std::move(solution));
  }
} // namespace ParaDiag::internal
