#pragma once

#include "run/adjoint/adjoint_load.h"
#include "run/adjoint/derivatives.h"
#include "run/adjoint/transposed_rule.h"
#include "run/forward/segmented_run.h"

namespace ParaDiag::internal
{
  /// Solves the discrete adjoint equation of a finished run, window by window
  /// from the last step back. A window starts from zero: what later steps pass
  /// back is part of its load, so segments need not fit each other.
  class AdjointRun : private SegmentedRun
  {
  public:
    /// The @p call has the transposed matrices and no loads. The @p forward run
    /// has ended, and left its @p trajectory. The pairs may take @p pair_bytes.
    AdjointRun(const SolveCall &call,
               const RunContext &forward,
               Trajectory &trajectory,
               const RawObjective &objective,
               double pair_bytes);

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
    select_solvers(Controller &controller) override;

    const Window &
    next_window(std::size_t most_steps) override;

    void
    accept(Solution solution) override;

    void
    rewind() override;

    /// Cuts the forward run into parts that each have one rule, their main one.
    void
    plan();

    /// The transpose of the next steps.
    SegmentPlan
    next_plan();

    /// Adds the equations of the steps that come next, whose stages are the
    /// @p patterns times the @p time_factors.
    void
    add_steps(ConstView patterns, ConstView time_factors);

    /// A relation between stages has the constant matrices in the forward rule,
    /// and the varying ones too in the transposed one. This makes up for that
    /// in the earliest step, the only one in which it matters.
    void
    correct_relations(ConstView multipliers);

    /// The two ends of a segment of a second-order scheme: a start step, with
    /// this @p multiplier from a window, and its last velocity.
    void
    add_first_step(ConstView multiplier);

    void
    add_last_velocity();

    /// Whether later steps depend on the motion that the present part carries.
    bool
    passes_motion() const;

    /// Has @p action work with the VelocityStep @p of a forward part.
    VelocityStep::Relations
    forward_relations(
      const SegmentPlan &of,
      const std::function<VelocityStep::Relations(VelocityStep &)> &action)
      const;

    const RunContext &forward;
    Trajectory &trajectory;
    const ObjectiveReader objective;
    const double pair_bytes;
    const TimeGrid &steps = planner.steps;
    const Matrix zero{dofs.n_free(), 1};
    const PairSum::Measure pair_measure;

    std::vector<SegmentPlan> parts;

    /// For each step size, the steps before its first part.
    std::map<double, std::size_t> first_uses;

    /// The next step, which is also the number of those that are left.
    std::size_t n_left = 0;
    PeakNorms peaks;
    std::optional<Derivatives> derivatives;

    /// What gave the velocity that the last segment has started from.
    std::optional<VelocityStep::Relations> velocity_relations;

    /// The present part, and its adjoint.
    const SegmentPlan *part = nullptr;
    std::optional<TransposedRule> transposed;

    std::optional<AdjointLoad> load;
  };
} // namespace ParaDiag::internal
