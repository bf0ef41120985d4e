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

    /// Waves need vectors for every wavelength that they travel, and finding
    /// out that there are too many costs some fifty solves.
    constexpr std::size_t wave_factor = 3;

    /// A pattern of the forcing needs some six vectors, of two solves' worth
    /// each.
    constexpr std::size_t solves_per_pattern = 16;

    /// Ev-Int is not even timed on fewer threads and time ranks.
    constexpr double fewest_workers = 16;

    /// Short enough for a basis that spans every step to stay cheap.
    constexpr std::size_t last_resort_length = 16;

    /// In tolerances: what the residuals of an iterative solver in all plain
    /// steps add up to.
    constexpr double step_share = 0.1;

    /// Such a step gains about as many digits as this, from its first guess.
    constexpr double typical_accuracy = 1e-4;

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
      supervisor.is_worthwhile = [this](const std::size_t dimension,
                                        std::size_t /*rank*/,
                                        double /*residual*/, double /*goal*/)
      { return !is_too_costly(dimension); };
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
    else if (n_solves < fewest_solves * (run.has_waves ? wave_factor : 1))
      fall_back(text("windows of ", grant.plan.window_length,
                     " steps take fewer solves than a basis would"));
    else
      use(Method::projection);
  }

  void
  Policy::use(const Method method, const bool is_last_resort)
  {
    solver.reset();
    verifier.reset();
    op.reset();
    const MemoryBudget::Grant grant = budget.demand(method);
    lhs.solvers.set_capacity(grant.n_factorizations);
    account.method = method;
    plan = grant.plan;
    plan.is_last_resort = is_last_resort;
    plan.has_forces = run.has_forces;
    if (is_last_resort)
      plan.window_length = last_resort_length;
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
      solver = make_sequential(lhs, step_share * settings.tolerance /
                                      static_cast<double>(run.n_steps));
  }

  const Verifier &
  Policy::verifier_for(const double sigma)
  {
    if (verifier)
      return *verifier;
    const Phase factorizing(lhs.clock, &Report::Times::factorization);
    op.emplace(lhs.solvers, lhs.grid, sigma);
    estimate();
    return *verifier;
  }

  void
  Policy::estimate()
  {
    const Phase probing(lhs.clock, &Report::Times::verification);
    if (!workspace.spectrum || workspace.spectrum->sigma != op->sigma)
      workspace.spectrum = probe(*op, lhs.equation, run.n_followed_steps());
    op->units = workspace.spectrum->units;
    estimator.emplace(lhs, *op, *workspace.spectrum, run.n_steps,
                      run.n_followed_steps());
    Amplification &amplification = estimator->amplification;
    const auto overflows = [&] {
      return !(amplification.growth(run.n_followed_steps()) < largest_growth);
    };
    if (!workspace.spectrum->is_normal &&
        !lhs.grid.all(amplification.is_certain() && !overflows()))
    {
      // Measuring takes plain steps, which automatic may as well deliver.
      if (settings.method == Method::automatic)
        throw NoConvergence("The growth of errors is unknown.", 0, infinity);
      amplification.measure(lhs, *op, *workspace.spectrum);
      note("The pencil is far from normal, so the growth of errors was "
           "measured by plain steps.");
    }
    if (overflows() || !std::isfinite(amplification.worst_error_anywhere(
                         run.n_followed_steps())))
      throw NoConvergence(
        "Perturbations grow by more than 1e100 during the run, so no window "
        "can be verified. If the scheme is unstable for this step size, take "
        "more steps; otherwise use Method::sequential.",
        0, infinity);
    verifier.emplace(Verifier{*estimator, settings.tolerance});
  }

  std::variant<Solution, Replanned>
  Policy::solve(const Window &window)
  {
    const Method method = account.method;
    const bool may_switch =
      settings.method == Method::automatic && method != Method::sequential;
    Outcome outcome;
    forecast.reset();
    forecast_steps = window.n_steps;
    if (may_switch)
      unless_failing([&] { outcome = solver->solve(window); });
    else
      outcome = solver->solve(window);
    if (account.method != method)
      return Replanned();

    if (const auto *const stall = std::get_if<Unverified>(&outcome);
        stall != nullptr && stall->has_stalled && !may_switch &&
        window.variation == nullptr && budget.can_compare(window.n_steps))
      appeal(outcome, window);

    if (auto *const solution = std::get_if<Solution>(&outcome))
    {

      record(*solution, account);
      if (solution->accuracy.is_measured)
        note("An estimate was too high to pass, so the error was measured "
             "against plain steps.");
      if (solution->counts.n_plain_rounds > 0)
        note("The correction was not of low rank, so the circulant solve was "
             "iterated.");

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

  double
  Policy::error_of(const Window &window,
                   const Extent &extent,
                   Matrix sketch) const
  {
    const Phase phase(lhs.clock, &Report::Times::verification);
    Defects defects{Profile(2, window.n_steps * lhs.equation.n_stages()), {}};
    estimator->add_sketch(defects, std::move(sketch));
    return lhs.grid.max(
      Scale(extent, settings.tolerance)(estimator->error(defects)) *
      estimator->run_factor(window));
  }

  void
  Policy::appeal(Outcome &outcome, const Window &window)
  {
    for (bool is_first = true;
         auto *const stall = std::get_if<Unverified>(&outcome);
         is_first = false)
    {
      Comparison comparison = verifier->compare(window, stall->best);
      stall->best.accuracy = comparison.verdict.accuracy;
      stall->best.extent = comparison.verdict.extent;
      if (comparison.verdict.tolerable)
      {
        outcome.emplace<Solution>(std::exchange(stall->best, {}));
        return;
      }
      if (!is_first || account.method != Method::projection)
        return;

      // A basis loses a field that is dwarfed by one on which it does not act,
      // and what a singular M does not see.
      op->units = std::move(comparison.units);
      workspace.spectrum.reset();
      estimate();
      outcome = solver->solve(window);
    }
  }

  void
  Policy::shorten_or_throw(const Outcome &failure, const Window &window)
  {
    const bool can_shorten = run.steps_per_window == 0 && window.n_steps > 1;
    // A shorter window has room for the comparison with plain steps.
    if (const auto *const stall = std::get_if<Unverified>(&failure);
        stall != nullptr && !(can_shorten && stall->has_stalled &&
                              !stall->best.accuracy.is_measured))
    {
      const double growth =
        estimator->amplification.growth(run.n_followed_steps());
      constexpr double notable_growth = 1e3;
      throw NoConvergence(
        text(
          "Method::", to_string(account.method), " did not converge: after ",
          stall->best.counts.n_iterations, " iterations the residual is ",
          stall->best.accuracy.residual, " and the estimated error ",
          stall->best.accuracy.error, ", for a tolerance of ",
          settings.tolerance, ". ",
          growth > notable_growth ?
            text(
              "Perturbations grow by a factor of ", growth,
              " during the run; if the scheme is unstable, take more steps. ") :
            "",
          stall->remedy),
        stall->best.counts.n_iterations, stall->best.accuracy.residual);
    }
    if (!can_shorten)
      throw NoConvergence(
        text(
          "Method::projection needs more than the ", plan.basis_capacity,
          " basis vectors it has room for, in a window of ", window.n_steps,
          " steps: the forcing or the solution has too many spatial patterns. "
          "Shorten the windows, raise memory_limit, or use Method::automatic."),
        0, infinity);
    if (const auto *const basis = std::get_if<BasisTooLarge>(&failure);
        basis != nullptr && is_too_costly(basis->dimension))
      use(Method::projection, true);
    else
      plan.window_length = (window.n_steps + 1) / 2;
  }

  bool
  Policy::is_too_costly(const std::size_t dimension) const
  {
    // Without symmetry, every projected step takes three dense products, at a
    // sixth of the speed of GEMM, and earlier attempts add a third.
    constexpr double operations_per_entry = 48;
    const std::size_t n_columns = plan.window_length * lhs.equation.n_stages();
    return run.steps_per_window == 0 &&
           plan.window_length > last_resort_length &&
           !lhs.equation.has_long_memory && !op->is_self_adjoint() &&
           operations_per_entry *
               static_cast<double>(dimension * dimension * n_columns) >
             plan.work_limit(n_columns);
  }

  bool
  succeeds(const Grid &grid, const std::function<void()> &work)
  {
    // A failure of another rank from before this point is not ours to catch.
    grid.together([] {});
    try
    {
      grid.together(work);
    }
    catch (const NoConvergence &)
    {
      return false;
    }
    return true;
  }

  void
  record(const Solution &solution, Report &account)
  {
    const Counts &counts = solution.counts;
    account.n_iterations = std::max(account.n_iterations, counts.n_iterations);
    account.basis_size = std::max(account.basis_size, counts.basis_size);
    account.time_basis_size =
      std::max(account.time_basis_size, counts.time_basis_size);
    account.rank = std::max(account.rank, counts.rank);
    const Accuracy &accuracy = solution.accuracy;
    account.residual = std::max(account.residual, accuracy.residual);
    account.error = std::max(account.error, accuracy.error);
    account.limited_by_rounding =
      account.limited_by_rounding || accuracy.limited_by_rounding;
    ++account.n_windows;
  }

  void
  Policy::unless_failing(const std::function<void()> &work)
  {
    if (!succeeds(lhs.grid, work))
      step_instead();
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
  Policy::note(const std::string &remark)
  {
    if (std::count(account.notes.begin(), account.notes.end(), remark) == 0)
      account.notes.push_back(remark);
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
                        const double residual,
                        const double goal)
  {
    if (!forecast || dimension == 0)
    {
      // The sums over a long memory cost about as much again as the solves.
      const double stepping =
        stepping_seconds(costs(), forecast_steps, lhs.equation.n_stages()) *
        (lhs.equation.has_long_memory ? 2 : 1);
      forecast.emplace(
        std::min(stepping, interpolation_forecast(forecast_steps)));
      basis_watch = {};
    }
    const double seconds =
      given_costs ? given_costs->basis_vector * static_cast<double>(dimension) :
                    basis_watch.seconds();
    return !lhs.grid.all(
      !forecast->is_worth_continuing(seconds, dimension, rank, residual, goal));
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
    shifted.solve(x.view(), typical_accuracy);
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
