#include "run/forward/segment.h"

#include "base/settings/message.h"
#include "linear/paper/diagonalization.h"
#include "run/context/restart.h"

#include <set>

namespace ParaDiag::internal
{
  namespace
  {
    /// So many equal steps are better off in windows of their own, and more
    /// unequal ones in two windows.
    constexpr std::size_t many_equal_steps = 4096;
    constexpr std::size_t longest_mix = 16384;

    /// The factorisations of so few step sizes are kept for the next solve.
    constexpr std::size_t few_sizes = 4;

    /// Whether a run with an explicit nonlinear term takes the start steps of
    /// these @p rules with an implicit one, since they have stages.
    bool
    starts_implicitly(const Settings &settings, const SchemeRules &rules)
    {
      return settings.explicit_nonlinear_term && rules.start &&
             rules.start->nodes.size() > 1;
    }

    /// Whether the method can take unequal steps in one window.
    bool
    can_mix(const RunContext &run)
    {
      const Settings &settings = run.settings;
      const Workspace &workspace = run.kept.workspace;
      if (settings.method == Method::diagonalization)
        return workspace.n_rows > 0;
      const Pencil::Properties pencil = workspace.solvers.pencil.properties();
      return workspace.grid.all((settings.method == Method::automatic ||
                                 settings.method == Method::projection) &&
                                settings.steps_per_window == 0 &&
                                !settings.scheme.is_second_order() &&
                                !run.has_terms && workspace.n_rows > 0 &&
                                pencil.symmetric && pencil.definite_mass);
    }
  } // namespace

  Segment::Segment(const RunContext &run,
                   JacobianCache &jacobians,
                   SegmentPlan plan)
    : first(plan.first)
    , end(plan.end())
    , start_end(first + plan.shape.n_start_steps)
    , rules(std::move(plan.rules))
    , lhs(run.lhs_of(rules.main.equation))
    , start_lhs(run.lhs_of((rules.start ? *rules.start : rules.main).equation))
    , implicit_start(
        start_end > first && starts_implicitly(run.settings, rules) ?
          std::make_unique<ExtraTerms>(run.forcing,
                                       *run.kept.workspace.solvers.counts) :
          nullptr)
    , extra(implicit_start ? *implicit_start : run.extra)
    , has_terms(extra.exist() && !run.dofs.is_all_constrained())
    , velocity(rules.velocity ?
                 std::make_unique<VelocityStep>(*rules.velocity,
                                                run.extra,
                                                lhs,
                                                run.kept.viscous) :
                 nullptr)
    , damped(run.kept.damped_workspace(rules, run.duration))
    , seen_lhs(damped != nullptr ?
                 WindowOperator{damped->workspace.solvers, lhs.grid,
                                damped->equation, lhs.clock} :
                 lhs)
    , nonlinear{damped != nullptr ? damped->workspace : run.kept.workspace,
                seen_lhs,
                extra,
                rules,
                run.settings,
                jacobians}
    , selection({nonlinear.workspace, seen_lhs, run.settings, plan.shape},
                has_terms ? &nonlinear : nullptr)
  {
  }

  SegmentPlanner::SegmentPlanner(const RunContext &run,
                                 const bool gathers_windows)
    : steps(run.settings)
    , earlier_sizes(earlier_step_sizes(run, steps.after(0).step_size))
    , typical(make_rules(run.settings,
                         run.duration / run.settings.n_steps,
                         std::max(earlier_sizes.size(),
                                  run.past.final_memory ?
                                    run.past.final_memory->memory.n_steps :
                                    0),
                         run.storage))
    , whole{run.settings.n_steps,
            std::min<std::size_t>(typical.n_start_steps -
                                    std::min<std::size_t>(typical.n_start_steps,
                                                          earlier_sizes.size()),
                                  run.settings.n_steps),
            run.settings.steps_per_window, run.dofs.n_boundary()}
    , may_mix(!run.settings.times.empty() && can_mix(run))
    , run(run)
  {
    whole.has_waves = typical.main.equation.is_second_order;
    whole.has_extra_terms = run.has_terms;
    whole.gathers_windows = gathers_windows;
    whole.needs_exact_solves = settings.explicit_nonlinear_term;

    require(!run.has_terms || settings.method != Method::diagonalization,
            "Method::diagonalization needs constant matrices and no "
            "nonlinear_term, storage_term or law. Use another method.");
    const Scheme::Family family = settings.scheme.family();
    require(steps.is_uniform() || (family != Scheme::Family::caputo &&
                                   family != Scheme::Family::leap_frog),
            "The scheme ", settings.scheme.name(),
            " needs equal steps, and the times are unequal. Give n_steps",
            family == Scheme::Family::leap_frog ? ", or use newmark." : ".");
  }

  std::size_t
  SegmentPlanner::n_equal_earlier_steps() const
  {
    return std::find_if(earlier_sizes.rbegin(), earlier_sizes.rend(),
                        [&](const double size)
                        { return size != steps.after(0).step_size; }) -
           earlier_sizes.rbegin();
  }

  SegmentPlan
  SegmentPlanner::plan_after(const std::size_t n_steps_done)
  {
    // A second-order scheme starts anew from its motion, while BDF looks back.
    const std::size_t n_back = typical.velocity ? 0 : typical.n_start_steps;
    const std::size_t n_equal_before = n_equal_earlier_steps();
    RunShape part = whole;
    if (steps.is_uniform() &&
        (n_back == 0 || n_equal_before == earlier_sizes.size()))
    {
      part.is_whole_run = n_steps_done == 0;
      part.n_steps -= n_steps_done;
      part.n_start_steps -= std::min(part.n_start_steps, n_steps_done);
      if (part.n_start_steps > 0 && starts_implicitly(settings, typical))
        part.n_steps = part.n_start_steps;
      return {n_steps_done, part, typical};
    }

    const EqualSteps &equal_steps = steps.after(n_steps_done);
    const std::size_t n_known = n_steps_done + earlier_sizes.size();
    const std::size_t n_equal = n_steps_done - equal_steps.first +
                                (equal_steps.first == 0 ? n_equal_before : 0);
    const bool is_start = n_known < n_back;
    const bool looks_across = !is_start && n_equal < n_back;
    part.n_steps = equal_steps.end - n_steps_done;
    const bool mixes =
      may_mix && !is_start && n_steps_done + 1 < settings.n_steps &&
      (looks_across ||
       (equal_steps.end < settings.n_steps && part.n_steps < many_equal_steps));
    part.is_junction = looks_across && !mixes;
    if (mixes)
      part.n_steps = std::min(settings.n_steps - n_steps_done,
                              settings.method == Method::diagonalization ?
                                longest_diagonalization :
                                longest_mix);
    else if (part.is_junction)
      part.n_steps = 1;
    else if (is_start)
      part.n_steps = std::min(part.n_steps, n_back - n_known);
    part.n_start_steps = is_start ? part.n_steps : 0;
    if (typical.velocity && n_equal < typical.n_start_steps)
      part.n_start_steps =
        std::min(part.n_steps, typical.n_start_steps - n_equal);

    const std::size_t end = n_steps_done + part.n_steps;
    part.is_whole_run =
      mixes && n_steps_done <= n_back && end == settings.n_steps;
    if (end < settings.n_steps)
      part.later_growth = [this, n_steps_done, end]
      { return growth(n_steps_done, end, end, settings.n_steps); };
    if (!mixes && !part.is_junction)
      return {n_steps_done, part,
              make_rules(settings, equal_steps.step_size, 0, run.storage),
              equal_steps.last_end};
    const std::size_t n_own = std::min(n_back, n_steps_done);
    std::vector<double> sizes = steps.sizes(n_steps_done - n_own, end);
    sizes.insert(sizes.begin(),
                 earlier_sizes.end() -
                   static_cast<std::ptrdiff_t>(n_back - n_own),
                 earlier_sizes.end());
    part.n_sizes = std::set(sizes.begin(), sizes.end()).size();
    return {n_steps_done, part,
            make_unequal_rules(settings, sizes, n_back, run.storage),
            equal_steps.last_end};
  }

  std::size_t
  SegmentPlanner::needed_until(const SegmentPlan &plan) const
  {
    if (steps.n_sizes <= few_sizes && !plan.shape.is_junction)
      return settings.n_steps;
    return plan.shape.is_junction ||
               plan.rules.main.equation.has_unequal_steps() ?
             plan.end() :
             plan.last_end;
  }

  double
  SegmentPlanner::growth(const std::size_t first,
                         const std::size_t end,
                         const std::size_t edge,
                         const std::size_t goal)
  {
    const std::size_t n = settings.n_steps;
    if (!amplification)
    {
      Workspace &plain = run.kept.workspace;
      std::optional<DampedWorkspace> damped;
      if (run.dofs.has_damping())
        damped.emplace(run.dofs.family, run.grid, plain.solvers.counts, typical,
                       run.duration);
      Workspace &seen = damped ? damped->workspace : plain;
      const WindowOperator lhs{
        seen.solvers, run.grid,
        damped ? damped->equation : typical.main.equation, run.clock};
      amplification =
        Calibration({seen, lhs, settings, {n}}, natural_sigma(lhs.equation, n))
          .estimator()
          .amplification;
    }
    const auto in_equal_steps =
      [&](const std::size_t from, const std::size_t to)
    {
      return (time_of(settings, {to}) - time_of(settings, {from})) /
             typical.step_size;
    };
    const double length = in_equal_steps(first, end);
    const std::size_t n_steps =
      std::clamp<std::size_t>(static_cast<std::size_t>(length), 1, n);
    const std::size_t n_later = std::min(
      static_cast<std::size_t>(std::ceil(std::abs(in_equal_steps(edge, goal)))),
      n - n_steps);
    // An error within a short time is a large one of the velocity.
    return amplification->later_growth(n_steps, n_later) /
           (typical.velocity ? std::min(length, 1.) : 1);
  }
} // namespace ParaDiag::internal
