#pragma once

#include "nonlinear/error_transport/error_transport.h"
#include "run/control/controller.h"
#include "run/forward/segment.h"

namespace ParaDiag::internal
{
  /// The base of a run and of its adjoint. Each cuts its steps into segments
  /// that share the scheme's weights, and solves those in turn under one error
  /// budget. The two differ in the order of the segments, in their loads, and
  /// in what becomes of a solution.
  class SegmentedRun
    : protected RunContext
    , protected WindowSequence
  {
  protected:
    SegmentedRun(const SolveCall &call, bool gathers_windows);

    /// The loop over windows. Errors are transported if they @p may_grow, and a
    /// run that @p can_repeat is taken again if they do. Windows are held to
    /// the tolerance times the @p tightening.
    Report
    take_steps(bool may_grow, bool can_repeat, double tightening = 1);

    /// Replaces the segment by the one that @p plan gives, and hands its
    /// solvers to the @p controller. If unequal steps find no solver, @p plan
    /// is told that plans have changed, and from then on takes them size by
    /// size.
    void
    next_segment(
      Controller &controller,
      const std::function<SegmentPlan(bool have_plans_changed)> &plan);

    /// Keeps the @p posed window, with the #terms, and returns it as the
    /// solvers see it.
    const Window &
    for_solvers(const Window &posed);

    /// Takes the accepted solution of that window.
    virtual void
    accept(Solution solution) = 0;

    SegmentPlanner planner;
    JacobianCache jacobians{dofs.family};
    ErrorTransport transport;
    std::optional<Judge> judge;
    std::unique_ptr<Segment> segment;
    std::optional<WindowTerms> terms;
    std::optional<Window> window;

  private:
    void
    deliver(Solution solution) final;

    std::optional<ExtendedWindow> extended;
  };
} // namespace ParaDiag::internal
