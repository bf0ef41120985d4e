#pragma once

#include "nonlinear/error_transport/error_transport.h"
#include "run/adjoint/adjoint_load.h"
#include "run/adjoint/derivatives.h"
#include "run/adjoint/transposed_rule.h"
#include "run/control/window_sequence.h"
#include "run/forward/segment.h"

namespace ParaDiag::internal
{
  /// A forward run that has ended, as its adjoint needs it.
  struct ForwardRun
  {
    Discretization &kept;
    const ExtraTerms &extra;
    Trajectory &trajectory;
    ConstView initial_velocity;
  };

  /**
   * The adjoint of a run as a sequence of windows. It takes the legs of that
   * run in reverse, each by its TransposedRule. A window starts from zero: what
   * later steps hand on is part of its load, so legs need not fit each other.
   */
  class AdjointRun : public Timeline
  {
  public:
    /// The @p kept discretization is the transposed one. The pairs may take
    /// @p pair_bytes.
    AdjointRun(const Settings &given,
               const ForwardRun &forward,
               const ObjectiveReader &objective,
               Discretization &kept,
               double pair_bytes,
               PhaseClock &clock);

    /// Fills all of the @p gradient but its Report, and returns its own.
    Report
    take_steps(RawGradient &gradient);

  private:
    std::size_t
    n_steps_left() const override
    {
      return n_left;
    }

    void
    equip(Controller &controller) override;

    const Window &
    pose(std::size_t most_steps) override;

    void
    deliver(Solution solution) override;

    void
    rewind() override;

    /// Cuts the forward run into parts that each have one rule, their main one.
    void
    plan();

    /// Makes the leg for the next steps.
    std::unique_ptr<Leg>
    next_leg();

    /// Adds the equations of the steps that come next, whose stages are the
    /// @p patterns times the @p courses.
    void
    add_steps(ConstView patterns, ConstView courses);

    /// A relation between stages has the constant matrices in the forward rule,
    /// and the varying ones too in the transposed one. This makes up for that
    /// in the earliest step, the only one in which it matters.
    void
    correct_relations(ConstView multipliers);

    /// The two ends of a leg of a second-order scheme: its first step, with
    /// this @p multiplier from a window, and its last velocity.
    void
    add_first_step(ConstView multiplier);

    void
    add_last_velocity();

    /// Has @p action work with the VelocityStep @p of a forward part.
    VelocityStep::Relations
    forward_relations(
      const LegPlan &of,
      const std::function<VelocityStep::Relations(VelocityStep &)> &action)
      const;

    const ForwardRun &forward;
    const ObjectiveReader &objective;
    const Grid &grid;
    const double pair_bytes;
    const Settings settings;
    const TimeGrid steps{settings};
    const Problem no_problem{};
    const ExtraTerms extra;
    Leg::Context context;
    Itinerary itinerary;
    const Matrix zero;
    const PairSum::Measure pair_measure;

    std::vector<LegPlan> parts;

    /// For each step size, the steps before its first part.
    std::map<double, std::size_t> first_uses;

    /// The next step, which is also the number of those that are left.
    std::size_t n_left = 0;
    Extent extent;
    std::optional<Derivatives> derivatives;

    /// What gave the velocity that the last leg has started from.
    std::optional<VelocityStep::Relations> velocity_relations;

    Shadow shadow{false};

    /// The present part, and its adjoint.
    const LegPlan *part = nullptr;
    std::optional<TransposedRule> transposed;
    std::unique_ptr<Leg> leg;

    std::optional<AdjointLoad> load;
    std::optional<WindowTerms> terms;
    std::optional<Window> window;
    std::optional<DoubledWindow> doubled;
  };
} // namespace ParaDiag::internal
