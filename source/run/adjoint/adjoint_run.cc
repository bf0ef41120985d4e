#include "run/adjoint/adjoint_run.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"
#include "nonlinear/jacobian/dissipativity.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: what the pairs may lose. A stiffness matrix nearly
    /// annihilates their largest parts.
    constexpr double pair_loss = 0.01;

    // A multiplier is as small as its equation is large. Large rows may be in
    // other units, and then count as much as the rest, or be stiff, and then
    // count less. The weights lie halfway, and the accuracy makes up for the
    // other half.
    PairSum::Measure
    measure_for_pairs(const Pencil &pencil,
                      const Grid &grid,
                      const WindowEquation &step,
                      const double tolerance)
    {
      std::vector<double> weights =
        row_weights(pencil, grid, step.mass.norm(), step.stiffness.norm());
      double least = infinity;
      double most = 0;
      for (double &weight : weights)
      {
        weight = 1 / std::sqrt(weight);
        least = std::min(least, weight);
        most = std::max(most, weight);
      }
      const double spread = std::fmax(1, grid.max(most) / grid.min(least));
      constexpr double harmless_spread = 10;
      if (spread <= harmless_spread)
        weights.clear();
      return {std::max(pair_loss * tolerance /
                         (spread <= harmless_spread ? 1 : spread),
                       64 * epsilon),
              std::move(weights)};
    }

    void
    require_regular_mass(const VelocityStep &velocity)
    {
      require(
        !velocity.has_found_massless_unknowns(),
        "gradient() of a second-order equation with damping, unequal steps, "
        "hht or generalized_alpha "
        "has to solve with M, which is singular. Give every unknown a mass.");
    }
  } // namespace

  AdjointRun::AdjointRun(const SolveCall &call,
                         const RunContext &forward,
                         Trajectory &trajectory,
                         const RawObjective &objective,
                         const double pair_bytes)
    : SegmentedRun(call, true)
    , forward(forward)
    , trajectory(trajectory)
    , objective(objective, forward, trajectory)
    , pair_bytes(pair_bytes)
    , pair_measure(measure_for_pairs(forward.dofs.pencil(),
                                     grid,
                                     planner.typical.main.equation,
                                     settings.tolerance))
  {
    plan();
  }

  Report
  AdjointRun::take_steps(RawGradient &gradient)
  {
    rewind();
    Report report;
    if (!dofs.is_all_constrained())
      report = SegmentedRun::take_steps(
        has_terms && !is_dissipative(forward.extra, planner.typical), true);
    const Phase phase(clock, &Report::Times::output);
    derivatives->finish(settings.scheme.is_second_order(), gradient);
    return report;
  }

  void
  AdjointRun::rewind()
  {
    n_left = settings.n_steps;
    peaks = {};
    velocity_relations.reset();
    derivatives.emplace(forward, dofs, trajectory, pair_measure, pair_bytes);
  }

  void
  AdjointRun::plan()
  {
    parts.clear();
    first_uses.clear();
    for (std::size_t n_done = 0; n_done < settings.n_steps;)
    {
      SegmentPlan next = planner.plan_after(n_done);
      n_done = next.end();
      first_uses.emplace(next.rules.step_size, next.first);
      // The last start step of a second-order scheme has the matrix of those
      // that follow, and can end their window.
      std::size_t n_start_steps = std::exchange(next.shape.n_start_steps, 0);
      n_start_steps -= next.rules.velocity && n_start_steps > 0 ? 1 : 0;
      if (n_start_steps > 0)
      {
        SegmentPlan &start = parts.emplace_back(next);
        start.rules.main = next.rules.start.value_or(next.rules.main);
        start.shape.n_steps = n_start_steps;
        start.shape.is_junction = true;
        start.shape.is_whole_run = false;
        next.first += n_start_steps;
        next.shape.n_steps -= n_start_steps;
      }
      if (next.shape.n_steps > 0)
        parts.push_back(std::move(next));
    }
  }

  SegmentPlan
  AdjointRun::next_plan()
  {
    part = &*std::partition_point(parts.begin(), parts.end(),
                                  [&](const SegmentPlan &other)
                                  { return other.end() < n_left; });
    transposed.emplace(part->rules.main, steps.sizes(part->first, n_left),
                       has_terms);

    SegmentPlan mirrored{settings.n_steps - n_left, part->shape, part->rules};
    mirrored.shape.n_steps = n_left - part->first;
    mirrored.shape.later_growth = nullptr;
    if (part->first > 0)
      mirrored.shape.later_growth = [this, first = part->first, end = n_left]
      { return planner.growth(first, end, first, 0); };
    mirrored.rules.main = transposed->rule;
    mirrored.rules.start.reset();
    mirrored.last_end = settings.n_steps - first_uses.at(part->rules.step_size);
    return mirrored;
  }

  void
  AdjointRun::select_solvers(Controller &controller)
  {
    if (segment && part->first < n_left &&
        settings.n_steps - n_left >= segment->first && controller.has_solver())
      return;
    next_segment(controller,
                 [&](const bool have_plans_changed)
                 {
                   if (have_plans_changed)
                     plan();
                   return next_plan();
                 });
    if (velocity_relations)
      add_last_velocity();
  }

  const Window &
  AdjointRun::next_window(const std::size_t most_steps)
  {
    const std::size_t n_in_part = n_left - part->first;
    const std::size_t n_steps =
      transposed->needs_single_steps ? 1 : std::min(most_steps, n_in_part);
    std::vector<double> sizes = steps.sizes(n_left - n_steps, n_left);
    std::reverse(sizes.begin(), sizes.end());
    load.emplace(segment->lhs, objective, n_left, std::move(sizes),
                 transposed->stage_of(transposed->n_equations - 1),
                 derivatives->by_states);
    if (passes_motion())
      load->add_term(derivatives->by_motion,
                     part->rules.velocity->weights(n_steps).rows(3, n_steps));
    if (has_terms)
      terms.emplace(extra, segment->rules.main, n_left, n_steps);
    return for_solvers(
      {*load, n_steps, n_in_part - n_steps, peaks, zero, zero});
  }

  void
  AdjointRun::accept(Solution solution)
  {
    peaks.include(solution.peaks);
    if (solution.factors)
    {
      add_steps(solution.factors->left, solution.factors->right);
      return;
    }

    constexpr std::size_t steps_at_once = 32;
    const std::size_t s = segment->rules.main.nodes.size();
    const Matrix x = whole_window(grid, solution.dense, window->n_steps, s);
    for (std::size_t first = 0; first < x.n_columns();
         first += steps_at_once * s)
    {
      const std::size_t count =
        std::min(steps_at_once * s, x.n_columns() - first);
      add_steps(x.columns(first, count), identity(count));
    }
  }

  void
  AdjointRun::add_steps(const ConstView patterns, const ConstView time_factors)
  {
    const std::size_t n_stages = segment->rules.main.nodes.size();
    const std::size_t n_steps = time_factors.n_columns / n_stages;
    const std::size_t s = transposed->n_equations;
    n_left -= n_steps;
    std::map<std::size_t, Matrix> &from_later_steps = derivatives->by_states;
    from_later_steps.erase(from_later_steps.upper_bound(n_left),
                           from_later_steps.end());
    if (passes_motion())
      derivatives->pass_motion_back(*part->rules.velocity, n_left, n_steps);

    Matrix multipliers(time_factors.n_rows, n_steps * s);
    for (std::size_t k = 0; k < n_steps; ++k)
      for (std::size_t i = 0; i < s; ++i)
        assign(steps.after(n_left + k).step_size,
               time_factors.columns(
                 (n_steps - 1 - k) * n_stages + transposed->stage_of(i), 1),
               multipliers.columns(k * s + i, 1));

    const bool starts_from_velocity =
      part->rules.velocity && n_left == part->first;
    const Matrix earliest = product(patterns, multipliers.columns(0, s));
    if (starts_from_velocity)
      set_zero(multipliers.columns(0, 1));
    derivatives->add_equations(part->rules.main, n_left, patterns, multipliers);
    if (starts_from_velocity)
      add_first_step(earliest);
    else if (has_terms)
      correct_relations(earliest);
  }

  void
  AdjointRun::correct_relations(const ConstView multipliers)
  {
    const StepRule &rule = part->rules.main;
    for (std::size_t i = 0; i < multipliers.n_columns; ++i)
      if (rule.terms.leaves_out(i))
      {
        Matrix change(multipliers.n_rows, 1);
        extra.evaluate({{n_left + 1, rule.nodes[i]}}, multipliers.columns(i, 1),
                       change);
        segment->lhs.solvers.get(1 / part->rules.step_size, 1)
          .solve(change.view());
        derivatives->add_equations(
          rule, n_left, change,
          internal::transposed(selection(multipliers.n_columns, {i})));
      }
  }

  bool
  AdjointRun::passes_motion() const
  {
    return part->rules.velocity && part->rules.velocity->carries_acceleration &&
           derivatives->by_motion.n_columns() > 0;
  }

  VelocityStep::Relations
  AdjointRun::forward_relations(
    const SegmentPlan &of,
    const std::function<VelocityStep::Relations(VelocityStep &)> &action) const
  {
    const WindowOperator lhs = forward.lhs_of(of.rules.main.equation);
    VelocityStep velocity(*of.rules.velocity, forward.extra, lhs,
                          forward.kept.viscous);
    VelocityStep::Relations relations = action(velocity);
    require_regular_mass(velocity);
    return relations;
  }

  void
  AdjointRun::add_first_step(const ConstView multiplier)
  {
    const Matrix new_u = trajectory.state(n_left + 1);
    const Matrix u = trajectory.state(n_left);
    const bool is_carried = part->rules.velocity->carries_acceleration;
    if (n_left > 0 && !is_carried)
      velocity_relations =
        forward_relations(*std::prev(part),
                          [&](VelocityStep &velocity) {
                            return velocity.last_relations(
                              {n_left}, trajectory.state(n_left - 1), u);
                          });
    const Matrix motion(
      is_carried ?
        trajectory.piece_of(n_left + 1).motion.view() :
      n_left > 0 ?
        velocity_relations->ends.vectors[NewmarkEquation::new_v].view() :
        trajectory.initial.v.view());
    const VelocityStep::Relations relations = forward_relations(
      *part, [&](VelocityStep &velocity)
      { return velocity.first_relations(n_left + 1, u, new_u, motion); });
    derivatives->add_relations(n_left + 1, relations,
                               segment->velocity->first_multipliers(multiplier),
                               Derivatives::Unknown::state);
    if (n_left > 0 || !is_carried)
      return;

    Matrix of_balance(derivatives->by_motion.columns(1, 1));
    segment->velocity->solve_with_mass(of_balance);
    require_regular_mass(*segment->velocity);
    derivatives->add_relations(1, segment->velocity->initial_balance(u, motion),
                               of_balance, Derivatives::Unknown::state);
  }

  void
  AdjointRun::add_last_velocity()
  {
    const Phase phase(clock, &Report::Times::output);
    derivatives->add_relations(
      n_left, *velocity_relations,
      segment->velocity->last_multipliers(derivatives->by_motion.columns(0, 1)),
      Derivatives::Unknown::velocity);
    velocity_relations.reset();
  }
} // namespace ParaDiag::internal
