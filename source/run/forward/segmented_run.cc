#include "run/forward/segmented_run.h"

#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  SegmentedRun::SegmentedRun(const SolveCall &call, const bool gathers_windows)
    : RunContext(call)
    , itinerary(*this, gathers_windows)
  {
  }

  Report
  SegmentedRun::take_steps(const bool may_grow, const bool can_repeat)
  {
    Controller controller(grid, settings.method);
    judge.emplace(settings.tolerance, may_grow ? &shadow : nullptr,
                  settings.n_steps, can_repeat);
    Report report = take_windows(*this, controller, *judge);
    report.n_steps = settings.n_steps;
    jacobians.inherited.reset();
    if (!grid.all(!jacobians.is_ignored))
      report.notes.emplace_back("Steps converged without the Jacobian and not "
                                "with it. Check it against nonlinear_term.");
    return report;
  }

  void
  SegmentedRun::next_segment(
    Controller &controller,
    const std::function<LegPlan(bool have_plans_changed)> &plan)
  {
    do
    {
      const bool has_run_out = leg && !controller.has_solver();
      itinerary.may_mix = itinerary.may_mix && !has_run_out;
      controller.drop_solvers();
      leg.reset();
      LegPlan next = plan(has_run_out);
      if (!itinerary.steps.is_uniform())
      {
        kept.workspace.solvers.move_on(next.first,
                                       itinerary.needed_until(next));
        jacobians.move_on(next.first, itinerary.needed_until(next));
      }
      leg = std::make_unique<Leg>(static_cast<const RunContext &>(*this),
                                  jacobians, std::move(next));
      controller.adopt(
        leg->options.list(leg->rules.start ? &leg->start_lhs : &leg->seen_lhs),
        leg->options.forecaster);
    } while (!controller.has_solver());
    shadow.move_to(leg->nonlinear);
  }

  const Window &
  SegmentedRun::for_solvers(const Window &posed)
  {
    window.emplace(posed).terms = terms ? &*terms : nullptr;
    return leg->damped != nullptr ? doubled.emplace(*window).window : *window;
  }

  void
  SegmentedRun::deliver(Solution solution)
  {
    const Phase phase(clock, &Report::Times::output);
    accept(leg->damped != nullptr ?
             DoubledWindow::displacements(std::move(solution)) :
             std::move(solution));
  }
} // namespace ParaDiag::internal
