#include "policy/policy.h"

#include "linalg/dense.h"
#include "parallel/threads.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A basis and its verification cost at least this many solves.
    constexpr std::size_t fewest_solves = 128;

    /// A pattern of the forcing needs some six vectors, of two solves' worth
    /// each.
    constexpr std::size_t solves_per_pattern = 16;

    /// Ev-Int is not even timed on fewer threads and time ranks.
    constexpr double fewest_workers = 16;

    /// Beyond this growth the estimates overflow.
    constexpr double largest_growth = 1e100;
  } // namespace

  Policy::Policy(Workspace &workspace,
                 const WindowOperator &lhs,
                 const SolverSettings &settings,
                 const RunShape &run)
    : workspace(workspace)
    , lhs(lhs)
    , settings(settings)
    , run(run)
    , budget(workspace, settings, lhs.equation, run)
  {
    if (settings.method != Method::automatic)
    {
      use(settings.method);
      return;
    }
    const MemoryBudget::Grant grant = budget.grant(Method::projection);
    const std::size_t n_solves =
      grant.plan.window_length * lhs.equation.n_stages();
    supervisor = {n_solves / solves_per_pattern, true,
                  [this](const auto... progress)
                  { return is_worthwhile(progress...); }};
    if (!grant.fits)
      fall_back("memory_limit leaves no room for a basis");
    else if (n_solves < fewest_solves)
      fall_back(text("windows of ", grant.plan.window_length,
                     " steps take fewer solves than a basis would"));
    else
      use(Method::projection);
  }

  void
  Policy::use(const Method method)
  {
    solver.reset();
    verifier.reset();
    op.reset();
    const MemoryBudget::Grant grant = budget.demand(method);
    lhs.solvers.set_capacity(grant.n_factorizations);
    account.method = method;
    plan = grant.plan;
    const Setup setup{lhs, settings, plan,
                      [this](const double sigma) -> const Verifier &
                      { return verifier_for(sigma); }};
    if (method == Method::projection)
      solver = make_projection(setup, supervisor);
    else if (method == Method::interpolation)
      solver = make_interpolation(setup);
    else if (method == Method::low_rank_update)
      solver = make_low_rank_update(setup);
    else if (method == Method::gmres)
      solver = make_gmres(setup);
    else if (method == Method::stationary)
      solver = make_stationary(setup);
    else
      solver = make_sequential(lhs);
  }

  const Verifier &
  Policy::verifier_for(const double sigma)
  {
    if (verifier)
      return *verifier;
    const Phase factorizing(lhs.clock, &Report::Times::factorization);
    op.emplace(lhs.solvers, lhs.grid, sigma);
    const Phase probing(lhs.clock, &Report::Times::verification);
    if (!workspace.spectrum || workspace.spectrum->sigma != op->sigma)
      workspace.spectrum = probe(*op);
    estimator.emplace(lhs, *op, *workspace.spectrum, run.n_steps);
    if (!(estimator->amplification.growth(run.n_steps) < largest_growth))
      throw NoConvergence(
        "Perturbations grow by more than 1e100 during the run, so no window "
        "can be verified. If the scheme is unstable for this step size, take "
        "more steps; otherwise use Method::sequential.",
        0, infinity);
    return verifier.emplace(Verifier{*estimator, settings.tolerance});
  }

  std::variant<Solution, Replanned>
  Policy::solve(const Window &window)
  {
    const Method method = account.method;
    const bool may_switch =
      settings.method == Method::automatic && method != Method::sequential;
    Outcome outcome;
    forecast.reset();
    if (may_switch)
      unless_failing([&] { outcome = solver->solve(window); });
    else
      outcome = solver->solve(window);
    if (account.method != method)
      return Replanned();

    if (auto *const solution = std::get_if<Solution>(&outcome))
    {
      const Counts &counts = solution->counts;
      account.n_iterations =
        std::max(account.n_iterations, counts.n_iterations);
      account.basis_size = std::max(account.basis_size, counts.basis_size);
      account.time_basis_size =
        std::max(account.time_basis_size, counts.time_basis_size);
      account.rank = std::max(account.rank, counts.rank);
      account.residual = std::max(account.residual, solution->residual);
      ++account.n_windows;
      if (may_switch && method == Method::projection)
        account.reason = text("the forcing has rank ", account.rank, ", and ",
                              account.basis_size, " vectors hold a window of ",
                              plan.window_length, " steps");
      return std::move(*solution);
    }

    if (!may_switch)
      shorten_or_throw(outcome, window);
    else if (const auto *const basis = std::get_if<BasisTooLarge>(&outcome))
      fall_back(text("a basis was still far from enough at ", basis->dimension,
                     " vectors"));
    else if (std::holds_alternative<RankTooHigh>(outcome))
      fall_back("the forcing has too many spatial patterns for a basis");
    else
      step_instead();
    return Replanned();
  }

  void
  Policy::shorten_or_throw(const Outcome &failure, const Window &window)
  {
    if (const auto *const stall = std::get_if<Unverified>(&failure))
    {
      const double growth = estimator->amplification.growth(run.n_steps);
      constexpr double notable_growth = 1e3;
      throw NoConvergence(
        text(
          "Method::", to_string(account.method), " did not converge: after ",
          stall->n_iterations, " iterations the residual is ",
          stall->verdict.residual, " and the estimated error ",
          stall->verdict.error, ", for a tolerance of ", settings.tolerance,
          ". ",
          growth > notable_growth ?
            text(
              "Perturbations grow by a factor of ", growth,
              " during the run; if the scheme is unstable, take more steps. ") :
            "",
          stall->remedy),
        stall->n_iterations, stall->verdict.residual);
    }
    if (run.steps_per_window > 0 || window.n_steps == 1)
      throw NoConvergence(
        text(
          "Method::projection needs more than the ", plan.basis_capacity,
          " basis vectors it has room for, in a window of ", window.n_steps,
          " steps: the forcing or the solution has too many spatial patterns. "
          "Shorten the windows, raise memory_limit, or use Method::automatic."),
        0, infinity);
    plan.window_length = (window.n_steps + 1) / 2;
  }

  void
  Policy::unless_failing(const std::function<void()> &work)
  {
    // A failure of another rank from before this point is not ours to catch.
    lhs.grid.together([] {});
    try
    {
      lhs.grid.together(work);
    }
    catch (const NoConvergence &)
    {
      step_instead();
    }
  }

  void
  Policy::step_instead()
  {
    give_reason(to_string(account.method) + " could not verify its answer");
    use(Method::sequential);
  }

  void
  Policy::fall_back(const std::string &reason)
  {
    const std::size_t n_steps =
      budget.grant(Method::interpolation).plan.window_length;
    const double seconds = interpolation_forecast(n_steps);
    const bool interpolates =
      std::isfinite(seconds) &&
      seconds < stepping_seconds(costs(), n_steps, lhs.equation.n_stages());
    give_reason(
      interpolates ?
        reason +
          ", and the workers factorise the frequencies sooner than one steps" :
        reason);
    if (interpolates)
      unless_failing([&] { use(Method::interpolation); });
    else
      use(Method::sequential);
  }

  void
  Policy::give_reason(const std::string &reason)
  {
    account.reason = account.n_windows > 0 ?
                       text("after ", account.n_windows, " windows, ", reason) :
                       reason;
  }

  bool
  Policy::is_worthwhile(const std::size_t dimension,
                        const std::size_t rank,
                        const double shortfall)
  {
    if (!forecast || dimension == 0)
    {
      // The sums over a long memory cost about as much again as the solves.
      const double stepping =
        stepping_seconds(costs(), plan.window_length, lhs.equation.n_stages()) *
        (lhs.equation.has_long_memory ? 2 : 1);
      forecast.emplace(
        std::min(stepping, interpolation_forecast(plan.window_length)));
      basis_watch = {};
    }
    const double seconds =
      given_costs ? given_costs->basis_vector * static_cast<double>(dimension) :
                    basis_watch.seconds();
    return !lhs.grid.all(
      !forecast->is_worth_continuing(seconds, dimension, rank, shortfall));
  }

  const UnitCosts &
  Policy::costs()
  {
    if (unit_costs)
      return *unit_costs;
    const Phase phase(lhs.clock, &Report::Times::factorization);
    const ShiftedSolver shifted =
      op ? op->solver :
           ShiftInvert(lhs.solvers, lhs.grid,
                       natural_sigma(lhs.equation, run.n_steps))
             .solver;
    Matrix x = random_matrix(lhs.pencil.local_size(), 1, 5);
    const Stopwatch watch;
    shifted.solve(x.view());
    const double seconds = watch.seconds();
    return unit_costs.emplace(UnitCosts{
      lhs.grid.max(shifted.factorization_seconds()), lhs.grid.max(seconds)});
  }

  double
  Policy::interpolation_forecast(const std::size_t n_steps)
  {
    const double n_workers =
      lhs.grid.min(lhs.solvers.thread_safe ? available_threads() : 1) *
      lhs.grid.time.size();
    if (n_workers < fewest_workers || !budget.grant(Method::interpolation).fits)
      return infinity;
    return interpolation_seconds(costs(), n_steps, lhs.equation.n_stages(),
                                 static_cast<std::size_t>(n_workers));
  }
} // namespace ParaDiag::internal
