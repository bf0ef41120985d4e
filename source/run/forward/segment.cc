#include "run/forward/segment.h"

#include "base/settings/message.h"
#include "linear/paper/diagonalization.h"

#include <set>

namespace ParaDiag::internal
{
  namespace
  {
    /// So many equal steps are better off in windows of their own, and more
    /// unequal ones in two windows.
    constexpr std::size_t long_stretch = 4096;
    constexpr std::size_t longest_mix = 16384;

    /// The factorisations of so few step sizes are kept for the next solve.
    constexpr std::size_t few_sizes = 4;

    DampedWorkspace *
    damped_workspace(Leg::Context &context, const SchemeRules &rules)
    {
      Discretization &kept = context.kept;
      if (!kept.dofs.has_damping() || kept.dofs.is_all_constrained())
        return nullptr;
      const Grid &grid = kept.workspace.grid;
      if (kept.damped && kept.damped->pencil.suits(rules, rules.step_size))
        return &*kept.damped;
      if (kept.damped)
        close_account(grid, kept.damped->workspace.solvers, context.replaced);
      // Those for a singular M depend on the step size too.
      for (auto next = kept.viscous.upper_bound(0); next != kept.viscous.end();
           next = kept.viscous.erase(next))
        close_account(grid, next->second.solvers, context.replaced);
      return &kept.damped.emplace(
        kept.dofs.family, grid, rules, rules.step_size,
        context.settings.final_time - context.settings.initial_time);
    }

    /// Whether the method can take unequal steps in one window.
    bool
    can_mix(const Leg::Context &context)
    {
      const Settings &settings = context.settings;
      const Workspace &workspace = context.kept.workspace;
      if (settings.method == Method::diagonalization)
        return workspace.n_rows > 0;
      const Pencil::Properties pencil = workspace.solvers.pencil.properties();
      return workspace.grid.all((settings.method == Method::automatic ||
                                 settings.method == Method::projection) &&
                                settings.steps_per_window == 0 &&
                                !settings.scheme.is_second_order() &&
                                !context.has_terms && workspace.n_rows > 0 &&
                                pencil.symmetric && pencil.definite_mass);
    }
  } // namespace

  void
  Leg::Context::close(Report &report)
  {
    jacobians.close(kept.workspace.grid, report);
    report.n_factorizations += replaced.n_factorizations;
    report.n_solves += replaced.n_solves;
  }

  Leg::Leg(Context &context, LegPlan plan)
    : first(plan.first)
    , end(plan.end())
    , start_end(first + plan.shape.n_start_steps)
    , rules(std::move(plan.rules))
    , lhs{context.kept.workspace.solvers, context.kept.workspace.grid,
          rules.main.equation, context.clock}
    , start_lhs{lhs.solvers, lhs.grid,
                (rules.start ? *rules.start : rules.main).equation, lhs.clock}
    , velocity(rules.velocity ?
                 std::make_unique<VelocityStep>(*rules.velocity,
                                                context.extra,
                                                lhs,
                                                context.kept.viscous) :
                 nullptr)
    , damped(damped_workspace(context, rules))
    , seen_lhs(damped != nullptr ?
                 WindowOperator{damped->workspace.solvers, lhs.grid,
                                damped->equation, lhs.clock} :
                 lhs)
    , nonlinear{damped != nullptr ? damped->workspace : context.kept.workspace,
                seen_lhs,
                context.extra,
                rules,
                context.settings,
                context.jacobians}
    , options(nonlinear.workspace,
              seen_lhs,
              context.settings,
              plan.shape,
              context.has_terms ? &nonlinear : nullptr)
  {
  }

  Itinerary::Itinerary(Leg::Context &context, const std::size_t n_past_steps)
    : typical(make_rules(
        context.settings,
        (context.settings.final_time - context.settings.initial_time) /
          context.settings.n_steps,
        n_past_steps))
    , may_mix(!context.settings.times.empty() && can_mix(context))
    , context(context)
  {
    require(!context.has_terms || settings.method != Method::diagonalization,
            "Method::diagonalization needs constant matrices and no "
            "nonlinear_term. Use another method.");
    const Scheme::Family family = settings.scheme.family();
    require(steps.is_uniform() || (family != Scheme::Family::caputo &&
                                   family != Scheme::Family::leap_frog),
            "The scheme ", settings.scheme.name(),
            " needs equal steps, and the times are unequal. Give n_steps",
            family == Scheme::Family::leap_frog ? ", or use newmark." : ".");
  }

  RunShape
  Itinerary::shape() const
  {
    RunShape whole{settings.n_steps,
                   std::min(typical.n_start_steps, settings.n_steps),
                   settings.steps_per_window,
                   context.kept.dofs.n_boundary(),
                   n_earlier_steps,
                   typical.main.equation.is_second_order,
                   0,
                   context.has_terms};
    whole.gathers_windows = context.gathers_windows;
    return whole;
  }

  LegPlan
  Itinerary::plan_after(const std::size_t n_steps_done)
  {
    RunShape part = shape();
    if (steps.is_uniform())
    {
      part.is_whole_run = n_steps_done == 0;
      part.n_steps -= n_steps_done;
      part.n_start_steps -= std::min(part.n_start_steps, n_steps_done);
      return {n_steps_done, part, typical};
    }

    // Newmark's scheme starts anew from its velocity, while BDF looks back.
    const Stretch &stretch = steps.after(n_steps_done);
    const std::size_t n_back = typical.velocity ? 0 : typical.n_start_steps;
    const bool is_start = n_steps_done < n_back;
    const bool looks_across =
      !is_start && n_steps_done < stretch.first + n_back;
    part.n_steps = stretch.end - n_steps_done;
    const bool mixes =
      may_mix && !is_start && n_steps_done + 1 < settings.n_steps &&
      (looks_across ||
       (stretch.end < settings.n_steps && part.n_steps < long_stretch));
    part.is_junction = looks_across && !mixes;
    if (mixes)
      part.n_steps = std::min(settings.n_steps - n_steps_done,
                              settings.method == Method::diagonalization ?
                                longest_diagonalization :
                                longest_mix);
    else if (part.is_junction)
      part.n_steps = 1;
    else if (is_start)
      part.n_steps = std::min(part.n_steps, n_back - n_steps_done);
    part.n_start_steps = is_start ? part.n_steps :
                         typical.velocity && n_steps_done == stretch.first ? 1 :
                                                                             0;

    const std::size_t end = n_steps_done + part.n_steps;
    part.is_whole_run =
      mixes && n_steps_done <= n_back && end == settings.n_steps;
    if (end < settings.n_steps)
      part.later_growth = [this, n_steps_done, end]
      { return growth(n_steps_done, end, end, settings.n_steps); };
    if (!mixes && !part.is_junction)
      return {n_steps_done, part, make_rules(settings, stretch.step_size, 0)};
    const std::vector<double> sizes = steps.sizes(n_steps_done - n_back, end);
    part.n_sizes = std::set(sizes.begin(), sizes.end()).size();
    return {n_steps_done, part, make_unequal_rules(settings, sizes, n_back)};
  }

  std::unique_ptr<Leg>
  Itinerary::enter(LegPlan plan, const std::size_t last_end)
  {
    if (!steps.is_uniform())
    {
      const bool is_junction = plan.shape.is_junction;
      const std::size_t until =
        steps.n_sizes <= few_sizes && !is_junction ? settings.n_steps :
        is_junction || plan.rules.main.equation.has_unequal_steps() ?
                                                     plan.end() :
                                                     last_end;
      context.kept.workspace.solvers.move_on(plan.first, until);
      context.jacobians.move_on(plan.first, until);
    }
    return std::make_unique<Leg>(context, std::move(plan));
  }

  std::unique_ptr<Leg>
  Itinerary::leg_after(const std::size_t n_steps_done)
  {
    return enter(plan_after(n_steps_done), steps.after(n_steps_done).last_end);
  }

  void
  Itinerary::equip(
    Controller &controller,
    std::unique_ptr<Leg> &leg,
    const std::function<std::unique_ptr<Leg>(bool have_plans_changed)> &next)
  {
    do
    {
      const bool has_run_out = leg && !controller.has_solver();
      may_mix = may_mix && !has_run_out;
      controller.drop_solvers();
      leg.reset();
      leg = next(has_run_out);
      controller.adopt(
        leg->options.list(leg->rules.start ? &leg->start_lhs : &leg->seen_lhs),
        leg->options.forecaster);
    } while (!controller.has_solver());
  }

  double
  Itinerary::growth(const std::size_t first,
                    const std::size_t end,
                    const std::size_t edge,
                    const std::size_t goal)
  {
    const std::size_t n = settings.n_steps;
    const double duration = settings.final_time - settings.initial_time;
    if (!amplification)
    {
      Discretization &kept = context.kept;
      const Grid &grid = kept.workspace.grid;
      std::optional<DampedWorkspace> damped;
      if (kept.dofs.has_damping())
        damped.emplace(kept.dofs.family, grid, typical, typical.step_size,
                       duration);
      Workspace &seen = damped ? damped->workspace : kept.workspace;
      const WindowOperator lhs{
        seen.solvers, grid, damped ? damped->equation : typical.main.equation,
        context.clock};
      amplification =
        Calibration(seen, lhs, {n, n, settings.method != Method::automatic},
                    natural_sigma(lhs.equation, n))
          .estimator()
          .amplification;
      if (damped)
        close_account(grid, seen.solvers, context.replaced);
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
