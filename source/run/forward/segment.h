#pragma once

#include "run/control/controller.h"
#include "run/control/solver_selection.h"
#include "run/forward/forward_run.h"

namespace ParaDiag::internal
{
  /// The steps of this shape, after the #first ones of the run, and their
  /// rules.
  struct LegPlan
  {
    std::size_t first = 0;
    RunShape shape;
    SchemeRules rules;

    std::size_t
    end() const
    {
      return first + shape.n_steps;
    }
  };

  /// Steps in a row that share their rules, with all that their solvers are
  /// made from. A run of equal steps is one leg.
  class Leg : boost::noncopyable
  {
  public:
    /// What the legs of a run share.
    struct Context
    {
      const Settings &settings;
      Discretization &kept;
      const ExtraTerms &extra;
      PhaseClock &clock;

      /// RunShape::gathers_windows
      const bool gathers_windows;
      const bool has_terms = extra.exist() && !kept.dofs.is_all_constrained();
      JacobianAccount jacobians{kept.dofs.family};

      /// The work of the caches that a leg has replaced.
      Report replaced{};

      /// Adds that and the work on Jacobians to the @p report, once the solvers
      /// have ended.
      void
      close(Report &report);
    };

    Leg(Context &context, LegPlan plan);

    /// The steps of the run before the leg, and up to its end.
    const std::size_t first, end;

    /// The end of the steps that the main rule cannot take.
    const std::size_t start_end;

    const SchemeRules rules;
    const WindowOperator lhs, start_lhs;

    /// Null in a first-order run.
    const std::unique_ptr<VelocityStep> velocity;

    /// With a damping matrix, what the methods see in place of the workspace.
    DampedWorkspace *const damped;
    const WindowOperator seen_lhs;

    NonlinearRun nonlinear;
    Options options;
  };

  /// Cuts a run into legs.
  class Itinerary
  {
  public:
    /// The rules of a long memory reach back over @p n_past_steps of earlier
    /// runs.
    Itinerary(Leg::Context &context, std::size_t n_past_steps);

    /// The leg that follows @p n_steps_done.
    LegPlan
    plan_after(std::size_t n_steps_done);

    /// Makes a leg, after the one before has ended. Its size of steps is needed
    /// until the step @p last_end.
    std::unique_ptr<Leg>
    enter(LegPlan plan, std::size_t last_end);

    /// Both of these.
    std::unique_ptr<Leg>
    leg_after(std::size_t n_steps_done);

    /// Replaces the @p leg by the @p next one, and hands its solvers to the
    /// @p controller. If unequal steps find no solver, @p next is told that
    /// plans have changed, and from then on takes them size by size.
    void
    equip(
      Controller &controller,
      std::unique_ptr<Leg> &leg,
      const std::function<std::unique_ptr<Leg>(bool have_plans_changed)> &next);

    /// By how much the errors of the steps [first, end) may grow in the time
    /// between their @p edge and a @p goal, as equal steps tell.
    double
    growth(std::size_t first,
           std::size_t end,
           std::size_t edge,
           std::size_t goal);

    /// The whole run, as if its steps were equal.
    RunShape
    shape() const;

    /// The rules for such steps.
    const SchemeRules typical;

    /// The steps of earlier runs that a long memory holds.
    std::size_t n_earlier_steps = 0;

  private:
    /// Whether a leg may have unequal steps, for a method to take at once.
    bool may_mix;

    Leg::Context &context;
    const Settings &settings = context.settings;
    const TimeGrid steps{settings};
    std::optional<Amplification> amplification;
  };
} // namespace ParaDiag::internal
