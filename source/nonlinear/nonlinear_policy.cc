#include "nonlinear/nonlinear_policy.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The first window, the longest, and the shortest that can beat plain
    /// steps.
    constexpr std::size_t first_length = 128;
    constexpr std::size_t longest_window = 1024;
    constexpr std::size_t shortest_gain = 64;

    /// Automatic times this many plain steps first, and skips windows in runs
    /// of fewer than this.
    constexpr std::size_t n_timed_steps = 32;
    constexpr std::size_t shortest_run = 256;

    /// Iterations up to which the next window is longer, and from which it gets
    /// a new Jacobian.
    constexpr unsigned int fast = 8;
    constexpr unsigned int sluggish = 9;

    /// The samples up to which a longer window is cheaper.
    constexpr std::size_t few_samples = 32;

    /// In tolerances: what a linear solve aims at, if it does verify its
    /// answer.
    constexpr double linear_share = 0.03;

    /// In the iterations of a step.
    constexpr double jacobian_cost = 60;
  } // namespace

  class NonlinearPolicy::StepForce : public Force
  {
  public:
    StepForce(const WindowForces &terms, Linearization::Origin &origin)
      : terms(terms)
      , origin(origin)
    {
    }

    void
    evaluate(const std::size_t column, const ConstView x, const View n) override
    {
      const Phase phase(origin.lhs.clock, &Report::Times::forcing);
      terms.evaluate(column, x, n);
    }

    std::shared_ptr<SolverCache>
    linearize(const std::size_t column, const ConstView x) override
    {
      const Phase phase(origin.lhs.clock, &Report::Times::factorization);
      // Rayleigh's damping raises the weight of A, and not that of J.
      const StepRule &rule = terms.rule;
      const double share = rule.nodes.size() > 1 ?
                             1 :
                             relative(rule.force.leading()(0, 0),
                                      rule.equation.stiffness.leading()(0, 0));
      const Grid alone{{}, origin.lhs.grid.space};
      Matrix factors;
      alone.together(
        [&] { factors = terms.forces.coefficients(terms.moment(column)); });
      auto derivative =
        share > 0 ?
          terms.forces.derivative(terms.moment(column), terms.state(column, x),
                                  factors, alone) :
          std::nullopt;
      if (!derivative)
        return nullptr;
      const auto owner = std::make_shared<Linearization>(
        origin, derivative->scaled(share), alone);
      return {owner, &owner->workspace().solvers};
    }

    double
    time(const std::size_t column) const override
    {
      const Moment at = terms.moment(column);
      return terms.forces.forcing.time(at.step, at.node);
    }

  private:
    const WindowForces &terms;
    Linearization::Origin &origin;
  };

  NonlinearPolicy::NonlinearPolicy(Workspace &workspace,
                                   const WindowOperator &lhs,
                                   const Forces &forces,
                                   const SchemeRules &rules,
                                   const Settings &settings,
                                   const RunShape &run)
    : lhs(lhs)
    , forces(forces)
    , settings(settings)
    , run(run)
    , origin{workspace, lhs, forces.dofs, rules, settings}
    , inner(settings)
    , steps(lhs.solvers, lhs.equation, rules.main.force, goal())
  {
    const MemoryBudget budget(workspace, settings, lhs.equation, run);
    const std::size_t n_time_ranks = lhs.grid.time.size();
    stride = std::max<std::size_t>(
      budget.demand(Method::sequential).plan.window_length / n_time_ranks, 1);
    longest =
      std::min(run.steps_per_window > 0 ? run.steps_per_window : longest_window,
               run.n_steps);
    length =
      run.steps_per_window > 0 ? longest : std::min(first_length, longest);

    projects = !forces.is_nonlinear() &&
               (is_automatic || settings.method == Method::projection) &&
               lhs.pencil.properties().definite_mass &&
               settings.stiffness_damping == 0;
    // A quarter is for the samples, of which the iteration holds some ten
    // copies.
    const auto limit = static_cast<double>(memory_limit(settings, lhs.grid));
    most_samples = static_cast<std::size_t>(std::clamp(
      limit / (40 * sizeof(double) * workspace.max_local_rows), 4., 128.));
    inner.memory_limit = static_cast<std::size_t>(limit / 2);
    pause = is_automatic ? shortest_run : 1;
    if (settings.method == Method::sequential ||
        (is_automatic && run.n_steps < shortest_run))
    {
      projects = false;
      n_waiting = run.n_steps;
      account.reason = is_automatic ? text("a run of ", run.n_steps,
                                           " steps is too short for windows") :
                                      "";
    }
    else if (is_automatic && !projects)
      n_waiting = n_timed_steps;
  }

  NewtonSteps::Goal
  NonlinearPolicy::goal() const
  {
    return {settings.tolerance,
            accumulation(origin.rules.main.equation,
                         static_cast<double>(run.n_steps)),
            jacobian_cost};
  }

  std::size_t
  NonlinearPolicy::window_length() const
  {
    if (n_waiting > 0)
      return std::min(n_waiting, stride);
    if (projects)
      return solver                   ? solver->policy.window_length() :
             run.steps_per_window > 0 ? run.steps_per_window :
                                        run.n_steps;
    return length;
  }

  double
  NonlinearPolicy::seconds() const
  {
    if (!given_costs)
      return lhs.grid.max(watch.seconds());
    return lhs.grid.max(static_cast<double>(forces.n_evaluations));
  }

  std::variant<Solution, Replanned>
  NonlinearPolicy::solve(const Window &window, const WindowForces &terms)
  {
    const double start = seconds();
    const auto n_steps = static_cast<double>(window.n_steps);
    if (n_waiting > 0)
    {
      AmendedLoad load(lhs, window);
      load.add_term(terms.earlier_terms());
      Solution solution = step(steps, load.window(), terms);
      // The fastest, since the first has paid for a factorisation.
      step_seconds = std::min(step_seconds, (seconds() - start) / n_steps);
      n_waiting -= std::min(n_waiting, window.n_steps);
      n_stepped += window.n_steps;
      record(solution, Method::sequential);
      return solution;
    }

    steps.restart();
    std::optional<Solution> solution =
      projects ? project(window, terms) : iterate(window, terms);
    if (!solution)
      return Replanned();
    n_iterated += window.n_steps;
    return std::move(*solution);
  }

  Solution
  NonlinearPolicy::start(const WindowOperator &first,
                         const Window &window,
                         const WindowForces &terms)
  {
    NewtonSteps own(first.solvers, first.equation, terms.rule.force, goal());
    return step(own, window, terms);
  }

  // Steps depend on each other, so all time ranks take them, and the first
  // decides.
  Solution
  NonlinearPolicy::step(NewtonSteps &taker,
                        const Window &window,
                        const WindowForces &terms)
  {
    const std::size_t s = terms.rule.nodes.size();
    const Range mine = lhs.grid.mine(window.n_steps);
    Matrix x = window.load.dense();
    const Phase phase(lhs.clock, &Report::Times::stepping);
    if (lhs.grid.time.size() > 1)
    {
      const Matrix own = std::exchange(x, Matrix(x.n_rows(), terms.n_columns));
      copy(own, x.columns(mine.first * s, own.n_columns()));
      share_steps(lhs.grid, x, s);
    }
    StepForce force(terms, origin);
    Extent extent;
    lhs.grid.together([&] { extent = taker.advance(force, window, x); });
    if (lhs.grid.time.size() > 1)
    {
      lhs.grid.time.broadcast(x, 0);
      x = Matrix(x.columns(mine.first * s, mine.count * s));
      for (Magnitude *size : {&extent.state, &extent.change})
        *size = {lhs.grid.time.min(size->l2), lhs.grid.time.min(size->max)};
    }
    return {std::move(x), {}, taker.accuracy, extent, {taker.most_iterations}};
  }

  void
  NonlinearPolicy::use(std::shared_ptr<Linearization> linearization)
  {
    solver.reset();
    inner.tolerance = settings.tolerance * (projects ? 1 : linear_share);
    planned_length = length;
    RunShape shape = run;
    shape.has_forces = true;
    if (!projects)
    {
      // A circulant costs its whole period, and a basis only what it needs.
      shape.steps_per_window = 0;
      shape.horizon = is_automatic || settings.method == Method::projection ?
                        longest :
                        length;
    }
    // Some methods look at the growth of errors as soon as they are made.
    if (!succeeds(lhs.grid,
                  [&]
                  {
                    solver = std::make_unique<LinearizedSolver>(
                      std::move(linearization), lhs, inner, shape);
                  }))
      solver.reset();
  }

  void
  NonlinearPolicy::renew(const WindowForces &terms, const ConstView x)
  {
    const Phase phase(lhs.clock, &Report::Times::factorization);
    solver.reset();
    wants_renewal = false;
    std::optional<SparseMatrix> derivative;
    // J would get the weights of Rayleigh's damping too.
    if (settings.stiffness_damping == 0 &&
        lhs.grid.all(!steps.ignores_jacobian))
    {
      Matrix mean = product(terms.coefficients(), ones(terms.n_columns, 1));
      assign(1 / static_cast<double>(terms.n_columns), mean, mean);
      const std::size_t middle = terms.n_columns / 2;
      derivative = forces.derivative(terms.moment(middle),
                                     terms.state(middle, x), mean, lhs.grid);
      means = std::move(mean);
    }
    use(
      std::make_shared<Linearization>(origin, std::move(derivative), lhs.grid));
  }

  std::optional<Solution>
  NonlinearPolicy::project(const Window &window, const WindowForces &terms)
  {
    if (!solver)
      renew(terms, Matrix(lhs.pencil.local_size(), 1));
    if (!solver)
    {
      projects = false;
      return std::nullopt;
    }
    Policy &policy = solver->policy;
    if (policy.report().method == Method::projection &&
        window.n_steps <= policy.window_length())
    {
      Variation variation{{}, terms.coefficients(), terms.rule.force};
      AmendedLoad load(lhs, window);
      load.add_term(terms.earlier_terms());
      load.add_term(terms.start_terms(lhs.grid, variation.coefficients));
      add(-1, repeated(means, terms.n_columns), variation.coefficients);
      for (const DofMap::Varying &part : forces.dofs.varying)
      {
        Variation::Term &term = variation.terms.emplace_back();
        term.apply = [&part](const ConstView x, const View y)
        { part.on_free.apply(x, y); };
        for (std::size_t i = 0; i < forces.dofs.n_free(); ++i)
          if (part.on_free.row_length(i) > 0)
            term.rows.push_back(i);
        variation.symmetric =
          variation.symmetric && part.on_free.is_symmetric();
      }
      Window varying = load.window();
      varying.n_later_steps = window.n_later_steps;
      varying.variation = &variation;

      std::variant<Solution, Replanned> outcome = Replanned();
      if (!succeeds(lhs.grid, [&] { outcome = policy.solve(varying); }))
      {
        // The iteration asks less of a basis.
        projects = false;
        solver.reset();
        return std::nullopt;
      }
      if (auto *const solution = std::get_if<Solution>(&outcome))
      {
        account.reason = policy.report().reason;
        record(*solution, Method::projection);
        return std::move(*solution);
      }
    }
    if (policy.report().method != Method::projection)
    {
      account.reason = policy.report().reason;
      n_waiting = run.n_steps;
      solver.reset();
    }
    return std::nullopt;
  }

  std::optional<Solution>
  NonlinearPolicy::iterate(const Window &window, const WindowForces &terms)
  {
    using State = WindowIteration::State;
    WindowIteration iteration(lhs, window, terms, settings.tolerance,
                              most_samples, seed.factors ? &seed : nullptr);
    bool is_new =
      !solver || (wants_renewal && solver->linearization->derivative);
    bool has_renewed = is_new && drift.n_columns() > 0;
    if (is_new)
    {
      Matrix average(lhs.pencil.local_size(), 1);
      add(static_cast<double>(window.n_steps) / 2, drift,
          average.columns(0, drift.n_columns()));
      renew(terms, average);
    }
    else if (!is_automatic && settings.method != Method::projection &&
             planned_length != length)
      use(solver->linearization);
    if (solver && window.n_steps > solver->policy.window_length())
    {
      longest = length = solver->policy.window_length();
      return std::nullopt;
    }

    // The first iteration may pay for factorisations that later windows share.
    double start = seconds();
    const double budget = is_automatic ?
                            step_seconds * static_cast<double>(window.n_steps) :
                            infinity;
    State state = State::converging;
    for (;;)
    {
      if (!solver || solver->policy.report().method == Method::sequential ||
          !succeeds(lhs.grid,
                    [&] { state = iteration.iterate(*solver, is_new); }))
        state = State::failed;
      if (std::exchange(is_new, false))
        start = seconds();
      if (state == State::passed || state == State::failed)
        break;
      if (seconds() - start > 1.5 * budget)
      {
        give_way(false, "windows were slower than plain steps");
        return std::nullopt;
      }
      if (solver->linearization->derivative && state == State::slow &&
          !has_renewed)
      {
        renew(terms, iteration.average());
        is_new = has_renewed = true;
      }
    }

    if (state == State::failed)
    {
      const bool is_stepping =
        solver && solver->policy.report().method == Method::sequential;
      give_way(!is_stepping, is_stepping ?
                               "a basis would not pay" :
                               "the iteration on windows did not converge");
      return std::nullopt;
    }

    Solution solution = iteration.accept();
    solution.counts.n_iterations = iteration.n_iterations;
    record(solution, solver->policy.report().method);
    wants_renewal = iteration.n_iterations >= sluggish;
    if (solution.factors)
      seed.factors = {solution.factors->left.alias(solution.factors->rank()),
                      {}};
    const std::size_t count = std::min<std::size_t>(2, window.n_steps);
    const Matrix ends =
      states_at(lhs.grid, solution, lhs.equation.n_stages(), window.n_steps,
                {window.n_steps - count, count});
    drift = Matrix(ends.columns(count - 1, 1));
    add(-1, ends.columns(0, count - 1), drift.columns(0, count - 1));
    if (seconds() - start > budget &&
        (length == longest || iteration.n_iterations > fast))
      give_way(false, "windows were slower than plain steps");
    else
    {
      pause = is_automatic ? pause : 1;
      if (iteration.n_iterations <= fast &&
          iteration.n_samples() <= few_samples)
        length = std::min(2 * length, longest);
    }
    return solution;
  }

  void
  NonlinearPolicy::give_way(const bool can_shorten, const std::string &reason)
  {
    drift = {};
    solver.reset();
    if (can_shorten && length >= 2 * (is_automatic ? shortest_gain : 1))
    {
      length /= 2;
      return;
    }
    n_waiting = pause;
    pause = std::min(pause * (is_automatic ? 4 : 2), run.n_steps);
    account.reason = is_automatic ? reason : "";
  }

  void
  NonlinearPolicy::record(const Solution &solution, const Method method)
  {
    account.method = is_automatic ? method : settings.method;
    internal::record(solution, account);
  }

  Report
  NonlinearPolicy::finish()
  {
    solver.reset();
    steps.release();
    const auto over_time_ranks = [&](const std::size_t count)
    {
      return static_cast<std::size_t>(
        lhs.grid.time.sum(static_cast<double>(count)));
    };
    account.n_factorizations = over_time_ranks(origin.n_factorizations);
    account.n_solves = over_time_ranks(origin.n_solves);
    if (is_automatic && account.method != Method::sequential && !projects)
      account.reason = text("the iteration on windows has taken ", n_iterated,
                            " of the steps");
    if (n_stepped > 0 &&
        n_iterated +
            (is_automatic || settings.method == Method::sequential ? 0 : 1) >
          0)
      account.notes.push_back(
        text("Plain Newton steps took ", n_stepped, " of the steps."));
    if (!lhs.grid.all(!steps.ignores_jacobian))
      account.notes.emplace_back("Steps converged without the Jacobian and not "
                                 "with it. Check it against nonlinear_term.");
    return account;
  }
} // namespace ParaDiag::internal
