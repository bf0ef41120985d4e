#pragma once

#include "run/context/run_context.h"
#include "run/control/solver_selection.h"

namespace ParaDiag::internal
{
  /// A range of steps that share one set of the scheme's weights: where it lies
  /// in its run, and those weights.
  struct SegmentPlan
  {
    std::size_t
    end() const
    {
      return first + shape.n_steps;
    }

    /// The steps of the run before it.
    std::size_t first = 0;
    RunShape shape;
    SchemeRules rules;

    /// The end of the last steps of the same size.
    std::size_t last_end = 0;
  };

  /// Consecutive steps that share one set of the scheme's weights, with the
  /// operators that their solvers are made from. A run of equal steps is one
  /// segment.
  class Segment : boost::noncopyable
  {
  public:
    Segment(const RunContext &run, JacobianCache &jacobians, SegmentPlan plan);

    /// The steps of the run before it, up to its end, and up to the end of
    /// those that the main rule cannot take.
    const std::size_t first, end, start_end;

    const SchemeRules rules;
    const WindowOperator lhs, start_lhs;

    /// Set for start steps that take N implicitly, in a run where it is
    /// explicit.
    const std::unique_ptr<const ExtraTerms> implicit_start;

    /// The terms that its solvers iterate on, and whether there are any.
    const ExtraTerms &extra;
    const bool has_terms;

    /// Null in a first-order run.
    const std::unique_ptr<VelocityStep> velocity;

    /// With a damping matrix, what the methods see in place of the workspace.
    DampedWorkspace *const damped;
    const WindowOperator seen_lhs;

    NonlinearRun nonlinear;
    SolverSelection selection;
  };

  /// Cuts a run into segments: of one step size each or, for a method that can
  /// take them at once, of several.
  class SegmentPlanner
  {
  public:
    /// For @p gathers_windows, see RunShape.
    SegmentPlanner(const RunContext &run, bool gathers_windows);

    /// The segment that follows @p n_steps_done.
    SegmentPlan
    plan_after(std::size_t n_steps_done);

    /// The step until which the factorisations for a @p plan are worth keeping.
    std::size_t
    needed_until(const SegmentPlan &plan) const;

    /// By how much the errors of the steps [first, end) may grow in the time
    /// between their @p edge and a @p goal, as equal steps tell.
    double
    growth(std::size_t first,
           std::size_t end,
           std::size_t edge,
           std::size_t goal);

    const TimeGrid steps;

    /// The sizes of the steps before the run that resume() has given.
    const std::vector<double> earlier_sizes;

    /// The rules and the shape of the whole run, as if its steps were equal.
    const SchemeRules typical;
    RunShape whole;

    /// Whether a segment may have unequal steps.
    bool may_mix;

  private:
    /// How many of the last #earlier_sizes are that of the first step.
    std::size_t
    n_equal_earlier_steps() const;

    const RunContext &run;
    const Settings &settings = run.settings;
    std::optional<Amplification> amplification;
  };
} // namespace ParaDiag::internal
