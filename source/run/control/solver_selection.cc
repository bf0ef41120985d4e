#include "run/control/solver_selection.h"

#include "base/parallel/threads.h"
#include "base/settings/message.h"
#include "linear/paper/diagonalization.h"
#include "nonlinear/solvers/projected_laws.h"
#include "nonlinear/solvers/sampled_terms.h"
#include "nonlinear/solvers/solvers.h"
#include "run/control/method_table.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Short enough for a basis that spans every step to stay cheap. With
    /// ExtraTerms, plain steps stand in for shorter projections.
    constexpr std::size_t last_resort_length = 16;

    /// Newton's first window, its longest, and the shortest that can beat plain
    /// steps.
    constexpr std::size_t first_newton_window = 128;
    constexpr std::size_t longest_newton_window = 1024;
    constexpr std::size_t shortest_newton_gain = 64;

    /// ProjectedLaws converge in a window of any length, but step through it in
    /// every round.
    constexpr std::size_t longest_projected_window = 4096;

    /// Plain Newton steps are handed to the judge so many at a time, so that it
    /// can adapt their tolerance to the carried error.
    constexpr std::size_t longest_newton_steps = 32;

    /// With ExtraTerms, `automatic` only steps in runs of fewer steps.
    constexpr std::size_t shortest_nonlinear_run = 256;

    /// Where every unknown is constrained, any length will do.
    constexpr std::size_t rowless_window = 64;

    /// The solver for a problem in which every unknown is constrained.
    class EmptySolver : public WindowSolver
    {
    public:
      Proposal
      solve(const Window &window, const Request & /*request*/) override
      {
        return Candidate{{window.load.dense(), {}},
                         StepDefects{{}, window.peaks}};
      }
    };

    SolverList::Offer
    always(SolverChoice choice)
    {
      return [choice = std::move(choice)](bool /*was_too_costly*/)
      { return choice; };
    }
  } // namespace

  SolverSelection::SolverSelection(const SolverContext &context,
                                   NonlinearRun *const nonlinear)
    : SolverContext(context)
    , nonlinear(nonlinear)
    , projects_laws(nonlinear != nullptr &&
                    window_method == Method::projection &&
                    ProjectedLaws::suit(*nonlinear))
  {
    if (!may_keep_space)
      workspace.drop_space();
    if (nonlinear == nullptr)
      return;
    // The other half is for plain steps and for samples of the terms.
    halved.memory_limit = (memory_limit(settings, lhs.grid) + 1) / 2;

    nonlinear->jacobians.capacity =
      budget.grant(Method::sequential).n_factorizations / 2;
  }

  SolverList
  SolverSelection::list(const WindowOperator *const start)
  {
    SolverList list;
    list.n_start_steps = run.n_start_steps;
    list.favours_long_windows = !run.has_waves;
    list.has_terms = nonlinear != nullptr;
    if (is_automatic && !lhs.equation.has_unequal_steps())
      list.may_pay = [this](const std::size_t n_steps)
      { return forecaster.can_pay_for_basis(n_steps); };
    if (run.n_start_steps > 0)
      list.start =
        steps(*start, run.steps_per_window > 0 ? run.steps_per_window :
                                                 run.n_start_steps);
    if (workspace.n_rows == 0)
      list.offers = {always(steps(lhs, rowless_window))};
    else if (run.is_junction)
      list.offers = {always(steps(lhs, 1))};
    else if (run.needs_plain_steps)
      list.offers = {always(linear(Method::sequential))};
    else if (is_automatic && nonlinear == nullptr && workspace.fields &&
             Forecaster::are_steps_trivial(workspace.n_rows))
      add_steps_alone(list);
    else if (lhs.equation.has_unequal_steps())
      add_unequal(list);
    else if (nonlinear != nullptr)
      add_nonlinear(list);
    else
      add_linear(list);
    return list;
  }

  void
  SolverSelection::add_steps_alone(SolverList &list)
  {
    list.reason = text("a step on ", workspace.n_rows,
                       " unknowns costs less than one in a basis");
    list.may_run_out = lhs.equation.has_unequal_steps();
    if (!list.may_run_out)
      list.offers = {always(linear(Method::sequential))};
  }

  void
  SolverSelection::add_linear(SolverList &list)
  {
    if (!is_automatic)
    {
      SolverChoice named = linear(settings.method);
      const bool has_last_resort =
        settings.method == Method::projection && run.steps_per_window == 0 &&
        named.length > last_resort_length && !lhs.equation.has_long_memory;
      if (has_last_resort)
        named.effort_limit = [this](const std::size_t n_steps)
        {
          return n_steps > last_resort_length ?
                   forecaster.within_work_limit(n_steps) :
                   EffortLimit();
        };
      list.offers = {
        always(named), [this, has_last_resort](const bool was_too_costly)
        {
          return has_last_resort && was_too_costly ?
                   std::optional(linear(Method::projection, true)) :
                   std::nullopt;
        }};
      return;
    }

    const MemoryPlan circulant = budget.grant(Method::interpolation);
    MemoryPlan basis = budget.grant(Method::projection);
    allow_reuse(basis);
    if (const std::size_t length = basis.window_length;
        basis.fits && basis.may_keep_space &&
        !forecaster.can_pay_for_basis(length))
      if (const std::size_t earlier =
            workspace.reuse.credit(length * lhs.equation.n_stages());
          forecaster.can_pay_for_basis(earlier))
        credit = earlier;
    if (credit > 0 || admits_basis(basis, list))
    {
      SolverChoice projection = linear(Method::projection);
      projection.effort_limit =
        [this, length = projection.length,
         fits = circulant.fits](const std::size_t n_steps)
      {
        return forecaster.against_stepping(n_steps + credit, length + credit,
                                           fits);
      };
      list.offers.push_back(always(projection));
    }
    list.offers.emplace_back(
      [this, length = circulant.window_length](
        const bool was_too_costly) -> std::optional<SolverChoice>
      {
        if (!was_too_costly || !forecaster.does_interpolation_win(length))
          return std::nullopt;
        return linear(Method::interpolation);
      });
    list.offers.emplace_back([this](bool /*was_too_costly*/)
                             { return linear(Method::sequential); });
  }

  void
  SolverSelection::add_unequal(SolverList &list)
  {
    if (settings.method == Method::diagonalization)
    {
      SolverChoice choice = linear(settings.method);
      choice.length = n_diagonalizable_steps(
        lhs.equation, std::min(choice.length, run.n_steps));
      choice.shortest = 1;
      list.offers = {always(choice)};
      return;
    }
    list.may_run_out = true;
    const MemoryPlan plan = budget.grant(Method::projection);
    const std::size_t n_equal_steps = forecaster.n_equal_steps();
    if (!plan.fits || plan.window_length < run.n_steps ||
        (is_automatic && !forecaster.can_pay_for_basis(n_equal_steps)))
      return;
    SolverChoice choice = linear(Method::projection);
    choice.shortest = choice.length;
    choice.longest_comparison = 0;
    if (is_automatic)
      choice.effort_limit = [this, n_equal_steps](std::size_t /*n_steps*/) {
        return forecaster.against_stepping(n_equal_steps, n_equal_steps, false);
      };
    list.offers = {always(choice)};
  }

  void
  SolverSelection::add_nonlinear(SolverList &list)
  {
    // Every time rank holds all steps of a window.
    std::size_t stride = std::max<std::size_t>(
      budget.demand(Method::sequential).window_length / lhs.grid.time.size(),
      1);
    if (run.steps_per_window == 0 && !lhs.equation.has_long_memory)
      stride = std::min(stride, longest_newton_steps);
    const auto granted = [&](const RunShape &shape)
    {
      const MemoryBudget half({workspace, lhs, halved, shape});
      return is_automatic ? half.grant(window_method) :
                            half.demand(window_method);
    };
    if (is_automatic && run.n_steps < shortest_nonlinear_run)
      list.reason =
        text("a run of ", run.n_steps, " steps is too short for windows");
    else if (settings.method != Method::sequential)
    {
      if (!nonlinear->extra.is_nonlinear() &&
          window_method == Method::projection &&
          lhs.pencil.properties().definite_mass &&
          nonlinear->settings.stiffness_damping == 0)
        if (const MemoryPlan plan = granted(run); admits_basis(plan, list))
          list.offers.push_back(always(varying_projection(plan.window_length)));
      if (const MemoryPlan plan = granted(newton_shape(run.n_steps));
          admits_basis(plan, list))
      {
        const Forcing &forcing = nonlinear->extra.forcing;
        if (is_automatic)
          list.budget = &iteration_budget.emplace(
            static_cast<const SolverContext &>(*this), nonlinear->extra.work,
            lhs.grid.min(forcing.is_concurrent ? available_threads() : 1),
            forcing.has_loads());
        list.offers.push_back(always(window_newton(plan.window_length)));
      }
    }
    list.offers.push_back(always(steps(lhs, stride)));
  }

  bool
  SolverSelection::admits_basis(const MemoryPlan &plan, SolverList &list) const
  {
    if (!is_automatic ||
        (plan.fits && forecaster.can_pay_for_basis(plan.window_length)))
      return true;
    list.reason = plan.fits ?
                    text("windows of ", plan.window_length,
                         " steps take fewer solves than a basis would") :
                    "memory_limit leaves no room for a basis";
    return false;
  }

  void
  SolverSelection::allow_reuse(MemoryPlan &plan) const
  {
    plan.may_keep_space = may_keep_space && !plan.is_last_resort &&
                          plan.window_length + run.n_start_steps >= run.n_steps;
    plan.credit = credit;
  }

  SolverChoice
  SolverSelection::linear(const Method method, const bool is_last_resort)
  {
    MemoryPlan plan = budget.demand(method);
    plan.is_last_resort = is_last_resort;
    if (is_last_resort)
      plan.window_length = last_resort_length;
    allow_reuse(plan);
    SolverChoice choice{method, {}, plan.window_length};
    choice.make = [this, method, plan]()
    {
      if (method != Method::projection)
        workspace.drop_space();
      lhs.solvers.set_capacity(plan.n_factorizations);
      return linear_method(method).make(
        {{workspace, lhs, settings, run}, plan});
    };
    // Comparing takes plain steps, which automatic may as well deliver.
    if (is_automatic || method == Method::sequential)
      return choice;
    choice.shortest = run.steps_per_window == 0 ? 1 : choice.length;
    choice.longest_comparison = budget.longest_comparison();
    return choice;
  }

  SolverChoice
  SolverSelection::steps(const WindowOperator &of_steps,
                         const std::size_t length)
  {
    SolverChoice choice{Method::sequential, {}, length};
    choice.make = [this, &of_steps]() -> std::unique_ptr<WindowSolver>
    {
      if (workspace.n_rows == 0)
        return std::make_unique<EmptySolver>();
      return nonlinear != nullptr ?
               make_newton_steps(*nonlinear, of_steps) :
               sequential_method.make(
                 {{workspace, of_steps, settings, run}, {}});
    };
    return choice;
  }

  SolverChoice
  SolverSelection::varying_projection(const std::size_t length)
  {
    SolverChoice choice{Method::projection, {}, length};
    choice.make = [this]()
    {
      return make_varying_projection(
        *nonlinear,
        [this](Linearization &pencil, std::size_t /*n_steps*/)
        {
          SolverSetup setup = setup_on(pencil, Method::projection, run);
          allow_reuse(setup.plan);
          return setup;
        });
    };
    choice.effort_limit = [this, length](const std::size_t n_steps)
    {
      return is_automatic ?
               forecaster.against_stepping(n_steps, length, false) :
               forecaster.against_counted_steps(n_steps);
    };
    if (!is_automatic && run.steps_per_window == 0)
      choice.shortest = last_resort_length;
    return choice;
  }

  SolverChoice
  SolverSelection::window_newton(const std::size_t longest)
  {
    SolverChoice choice{window_method, {}, longest};
    choice.is_iteration = true;
    choice.shortest = is_automatic ? shortest_newton_gain :
                      window_method == Method::projection ? last_resort_length :
                                                            1;
    if (run.steps_per_window == 0 && !projects_laws)
      choice.length = std::min(first_newton_window, longest);
    // The iteration holds some ten copies of its samples, in a quarter of the
    // memory.
    const auto most_samples = static_cast<std::size_t>(
      std::clamp(static_cast<double>(halved.memory_limit) /
                   (20 * sizeof(double) * workspace.max_local_rows),
                 4., 128.));
    choice.make = [this, most_samples]()
    {
      workspace.drop_space();
      return make_window_newton(
        *nonlinear, linear_method(window_method),
        [this](Linearization &pencil, const std::size_t n_steps)
        { return setup_on(pencil, window_method, newton_shape(n_steps)); },
        [this,
         most_samples](const Window &window, const AugmentedLoad &load,
                       const WindowSketch &sketch) -> std::unique_ptr<Remainder>
        {
          if (projects_laws)
            return std::make_unique<ProjectedLaws>(*nonlinear, window, load,
                                                   sketch);
          return std::make_unique<SampledTerms>(lhs, window, sketch,
                                                most_samples);
        });
    };
    choice.effort_limit = [this, longest](const std::size_t n_steps)
    {
      return is_automatic ?
               forecaster.within(*iteration_budget, n_steps, longest) :
               forecaster.against_counted_steps(n_steps);
    };
    return choice;
  }

  RunShape
  SolverSelection::newton_shape(const std::size_t n_steps) const
  {
    RunShape shape = run;
    shape.steps_per_window = 0;
    shape.horizon = std::min(run.steps_per_window > 0 ? run.steps_per_window :
                             projects_laws ? longest_projected_window :
                                             longest_newton_window,
                             run.n_steps);
    // A circulant costs its whole period, and a basis only what it needs.
    if (window_method != Method::projection)
      shape.horizon = std::min(shape.horizon, n_steps);
    return shape;
  }

  SolverSetup
  SolverSelection::setup_on(Linearization &pencil,
                            const Method method,
                            RunShape shape) const
  {
    // The error transport follows what grows after the window.
    shape.later_growth = nullptr;
    const SolverContext context{pencil.workspace, pencil.lhs, halved,
                                std::move(shape)};
    const MemoryPlan plan = MemoryBudget(context).grant(method);
    if (plan.fits)
      pencil.workspace.solvers.set_capacity(plan.n_factorizations);
    return {context, plan};
  }
} // namespace ParaDiag::internal
