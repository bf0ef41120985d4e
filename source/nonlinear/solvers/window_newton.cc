// Newton's iteration for a whole window with one Jacobian J, after Gander and
// Halpern. The remainder N - J X goes into the load. It is sampled until the
// window seems to pass; then the true N of every column goes to the judge.

#include "base/linalg/dense.h"
#include "nonlinear/jacobian/jacobian_renewal.h"
#include "nonlinear/solvers/augmented_load.h"
#include "nonlinear/solvers/solvers.h"
#include "nonlinear/solvers/window_sketch.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The excess at which the true terms are worth evaluating. It leaves room
    /// for what the samples miss.
    constexpr double good_excess = 0.7;

    /// Beyond this excess, the solves of an estimate would tell little that is
    /// new.
    constexpr double far_from_goal = 100;

    /// In tolerances: what a linear solve aims at, if it takes no
    /// ResidualReduction.
    constexpr double linear_share = 0.03;

    /// What each linear solve leaves of the residual.
    constexpr double forcing_term = 0.05;

    /// The same where the terms are then solved for in its space.
    constexpr double projected_forcing_term = 2e-3;

    /// The accuracy of the samples, relative to the last iterate's. Coarser
    /// ones disturb Anderson's method, and cost more calls in further rounds.
    constexpr double sampling_margin = 3e-4;

    /// In tolerances: what the states may lose as they are formed for the true
    /// terms. A stiff term makes much more of that.
    constexpr double forming_loss = 1e-5;

    /// The iteration is given up once the trend of the last few does not reach
    /// the goal within this many.
    constexpr unsigned int most_iterations = 40;
    constexpr std::size_t trend_length = 3;

    /// How often the true terms may contradict the samples.
    constexpr unsigned int most_checks = 4;

    /// After no more iterations the next window may be longer; after more, it
    /// gets a new Jacobian.
    constexpr unsigned int few_iterations = 8;

    /// The iterations that are left by the trend of the @p excesses, which are
    /// those of the iterates since the last restart. Zero if there is no trend
    /// yet.
    double
    n_iterations_left(const std::vector<double> &excesses)
    {
      if (!std::isfinite(excesses.back()))
        return infinity;
      const std::size_t span = std::min(trend_length, excesses.size() - 1);
      if (span == 0)
        return 0;
      const double gain =
        std::log(excesses[excesses.size() - 1 - span] / excesses.back()) /
        static_cast<double>(span);
      return gain > 0 ? std::log(excesses.back() / good_excess) / gain :
                        infinity;
    }

    /// The present approximation to all steps of a nonlinear window in Newton's
    /// iteration, with an estimate of its residual.
    class WindowIterate
    {
    public:
      WindowIterate(const WindowOperator &lhs,
                    const Window &window,
                    const Judge &judge,
                    const RemainderFactory &make_remainder)
        : load(lhs, window)
        , lhs(lhs)
        , window(window)
        , judge(judge)
      {
        remainder = make_remainder(window, load, sketch);
      }

      /// Evaluates the remainder for the iterate after the next. False if that
      /// fails.
      bool
      sample(const Linearization &linearization)
      {
        return remainder->sample(x ? &*x : nullptr, linearization, accuracy());
      }

      /// Starts again from the last iterate, with a new Jacobian.
      bool
      restart(const Linearization &linearization)
      {
        remainder->restart();
        excess_per_norm = 0;
        return sample(linearization);
      }

      /// What the next linear solve has to achieve.
      ResidualReduction
      reduction() const
      {
        // The last solve may drop vectors that hardly matter to it, but that a
        // stiff law would need.
        return {std::clamp(0.3 / excess, least_share(), 0.5), residual_norm,
                !remainder->solves_for_terms() &&
                  excess * least_share() < good_excess};
      }

      /// Takes the result of a linear solve as the iterate, and estimates its
      /// residual from its samples. False if there are none.
      bool
      take(Candidate &linear, const Linearization &linearization)
      {
        const std::size_t s = lhs.equation.n_stages();
        x = std::move(linear.solution);
        const auto &own = std::get<WindowResidual>(linear.residual);
        estimator = own.estimator;
        if (!remainder->improve(*x, accuracy()))
          return false;
        x->last_states =
          states_at(lhs.grid, *x, s, window.n_steps, {window.n_steps - 1, 1});
        x->peaks = peaks_with(lhs.grid.space, window, x->last_states);
        x->peaks.include(own.norms.peaks);
        if (!sample(linearization))
          return false;
        constexpr std::size_t n_random = WindowSketch::n_random;
        Matrix terms = remainder->estimated_sketch();
        assess(sketch.residual(linearization.lhs, load, *x, terms),
               [&]
               {
                 const ConstView weights =
                   sketch.term_omegas[0].columns(0, n_random);
                 terms = padded(
                   terms, window.terms->weights.n_parts() * terms.n_rows(),
                   n_random);
                 linearization.add_product(1, times(lhs.grid, *x, s, weights),
                                           terms);
                 return window.terms->weights.rows_of(0, terms);
               });
        return true;
      }

      /// Finds the residual of the iterate from the true terms of every column.
      void
      check()
      {
        ++n_checks;
        const Matrix terms =
          remainder->true_sketch(*x, forming_loss * judge.tolerance);
        Matrix r = sketch.residual(lhs, load, *x, terms);
        assess(Matrix(r.columns(0, WindowSketch::n_random)),
               [&] { return terms.columns(0, WindowSketch::n_random); });
        low_rank_residual = sketch.low_rank_residual(std::move(r));
      }

      /// The mean of the iterate's columns.
      Matrix
      average() const
      {
        const std::size_t n = sketch.omega.n_rows();
        return times(lhs.grid, *x, lhs.equation.n_stages(),
                     scaled(1 / static_cast<double>(n), ones(n, 1)));
      }

      AugmentedLoad load;
      std::unique_ptr<Remainder> remainder;
      std::optional<Solution> x;

      /// What the judge last saw of the iterate, and made of it.
      WindowResidual residual;
      double excess = infinity;
      unsigned int n_checks = 0;

      /// The residual of the last check(), for the ResidualAndJacobian.
      Solution low_rank_residual;

    private:
      /// What a linear solve leaves of the residual, unless it is the last.
      double
      least_share() const
      {
        return remainder->solves_for_terms() ? projected_forcing_term :
                                               forcing_term;
      }

      /// That of the remainder for the next iterate.
      double
      accuracy() const
      {
        return std::clamp(std::fmin(excess, 1e16) * judge.tolerance *
                            sampling_margin * least_share() / forcing_term,
                          0.01 * judge.tolerance, 1e-2) /
               std::pow(10, n_checks);
      }

      /// The size of the load and the terms, from the random columns of the
      /// sketch.
      double
      load_norm(const ConstView sketched_terms) const
      {
        const ConstView omega = sketch.omega.columns(0, WindowSketch::n_random);

        Matrix whole = load.sketch(omega);
        multiply(start.left, product(start.right, omega), whole, 1, 1);
        return std::hypot(global_norm(lhs.grid.space, whole),
                          global_norm(lhs.grid.space, sketched_terms));
      }

      /// @p r is the residual times those columns. The terms are needed only
      /// near the goal.
      void
      assess(Matrix r, const std::function<ConstView()> &sketched_terms)
      {
        const Phase phase(lhs.clock, &Report::Times::verification);
        const Communicator &space = lhs.grid.space;
        const bool is_first = !std::isfinite(residual_norm);
        residual_norm = lhs.grid.max(global_norm(space, r));
        excess = relative(excess_per_norm * residual_norm, 1);
        if (excess > far_from_goal)
          return;

        residual = {estimator,
                    {ColumnNorms(2, sketch.omega.n_rows()), {}},
                    {{}, x->peaks},
                    load_norm(sketched_terms()),
                    true};
        estimator->add_sketch(residual.defects, std::move(r));
        excess = judge.assess(window, residual).excess;
        excess_per_norm = is_first || !std::isfinite(excess) ?
                            0 :
                            relative(excess, residual_norm);
      }

      const WindowOperator &lhs;
      const Window &window;
      const Judge &judge;

      const ErrorEstimator *estimator = nullptr;
      const LowRank start = start_terms(lhs, window);
      const WindowSketch sketch{lhs, window};
      double residual_norm = infinity;

      /// The excess over that norm at the last full estimate, or zero.
      double excess_per_norm = 0;
    };

    /// Solves all steps of a nonlinear window at once, by iterating M X B1^T +
    /// (A + J) X B2^T = F - (N - J X) B2^T with a linear method.
    class WindowNewton : public WindowSolver
    {
    public:
      WindowNewton(NonlinearRun &run,
                   const LinearMethod &method,
                   SetupFactory planner,
                   RemainderFactory make_remainder)
        : run(run)
        , method(method)
        , planner(std::move(planner))
        , make_remainder(std::move(make_remainder))
      {
      }

      Proposal
      solve(const Window &window, const Request &request) override
      {
        if (const std::size_t n_even = n_even_steps(run, *window.terms);
            n_even < window.n_steps)
          return Failure{Failure::Cause::too_varied, n_even};
        WindowIterate iteration(lhs, window, request.judge, make_remainder);
        bool has_renewed = false;
        if (!jacobian ||
            (jacobian->derivatives &&
             (wants_renewal || !suits(run, *jacobian, *window.terms))))
        {
          Matrix average(lhs.pencil.local_size(), 1);
          add(static_cast<double>(window.n_steps) / 2, drift,
              average.columns(0, drift.n_columns()));
          renew(window, *iteration.remainder, average);
          has_renewed = drift.n_columns() > 0;
        }

        const Failure diverged{Failure::Cause::diverged};
        std::vector<double> excesses;
        if (!iteration.restart(*jacobian))
          return diverged;
        for (unsigned int count = 1; count <= most_iterations; ++count)
        {
          Proposal linear = solve_linear(window, iteration, request);
          if (const auto *const failure = std::get_if<Failure>(&linear))
            return *failure;
          const double before = iteration.excess;
          if (!iteration.take(std::get<Candidate>(linear), *jacobian))
            return diverged;

          if (iteration.excess <= good_excess)
          {
            iteration.check();
            if (iteration.excess <= 1)
              return propose(window, iteration, count);
            if (iteration.n_checks == most_checks ||
                !iteration.restart(*jacobian))
              return diverged;
            excesses.clear();
            continue;
          }
          const double kept = relative(iteration.excess, before);
          const bool is_slow = count > 2 && kept > slow_contraction;
          excesses.push_back(iteration.excess);

          const double n_left = n_iterations_left(excesses);
          if (!std::isfinite(iteration.excess) ||
              (excesses.size() > trend_length &&
               count + n_left > most_iterations))
            return diverged;
          if (!request.effort_limit.allows_iteration(n_left))
            return Failure{Failure::Cause::too_slow};
          if (is_slow && jacobian->derivatives &&
              !std::exchange(has_renewed, true))
          {
            renew(window, *iteration.remainder, iteration.average());
            excesses.clear();
            if (!iteration.restart(*jacobian))
              return diverged;
          }
        }
        return diverged;
      }

    private:
      /// Takes the Jacobian at the changes @p x.
      void
      renew(const Window &window, const Remainder &remainder, const ConstView x)
      {
        solver.reset();
        jacobian.reset();
        jacobian = !remainder.solves_for_terms() ?
                     std::make_shared<Linearization>(run, *window.terms, x) :
                     std::make_shared<Linearization>(run, TermDerivatives(),
                                                     Matrix(), lhs.grid);
      }

      Proposal
      solve_linear(const Window &window,
                   WindowIterate &iteration,
                   const Request &request)
      {
        if (!solver || window.n_steps > setup->plan.window_length)
        {
          solver.reset();
          if (setup.emplace(planner(*jacobian, window.n_steps))
                .plan.window_length < window.n_steps)
            return Failure{Failure::Cause::basis_full};
          solver = method.make(*setup);
        }
        iteration.load.set_term(iteration.remainder->next_load());
        return solver->solve(iteration.load.window(0),
                             {Judge(linear_share * request.judge.tolerance),
                              request.effort_limit,
                              iteration.x  ? &*iteration.x :
                              seed.factors ? &seed :
                                             nullptr,
                              iteration.reduction()});
      }

      Candidate
      propose(const Window &window,
              WindowIterate &iteration,
              const unsigned int n_iterations)
      {
        Solution &x = *iteration.x;
        x.counts.n_iterations = n_iterations;
        wants_renewal = n_iterations > few_iterations;
        if (x.factors)
        {
          // The space goes on changing.
          x.factors->left = x.factors->left.clone();
          seed.factors = {x.factors->left.alias(x.factors->rank()), {}};
        }
        const std::size_t count = std::min<std::size_t>(2, window.n_steps);
        const Matrix ends =
          states_at(lhs.grid, x, lhs.equation.n_stages(), window.n_steps,
                    {window.n_steps - count, count});
        drift = Matrix(ends.columns(count - 1, 1));
        add(-1, ends.columns(0, count - 1), drift.columns(0, count - 1));
        ResidualAndJacobian linearized{std::move(iteration.low_rank_residual),
                                       {{0, jacobian}},
                                       iteration.residual.estimator->op.sigma};
        return {std::move(x), std::move(iteration.residual), false,
                !wants_renewal, std::move(linearized)};
      }

      NonlinearRun &run;
      const WindowOperator &lhs = run.lhs;
      const LinearMethod &method;
      const SetupFactory planner;
      const RemainderFactory make_remainder;

      std::shared_ptr<Linearization> jacobian;
      std::optional<SolverSetup> setup;
      std::unique_ptr<WindowSolver> solver;
      bool wants_renewal = false;

      /// The change in the last step of the last window, which foretells the
      /// next one's average state, and the directions of that window. Either
      /// may be empty.
      Matrix drift;
      Solution seed;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_window_newton(NonlinearRun &run,
                     const LinearMethod &method,
                     SetupFactory planner,
                     RemainderFactory make_remainder)
  {
    return std::make_unique<WindowNewton>(run, method, std::move(planner),
                                          std::move(make_remainder));
  }
} // namespace ParaDiag::internal
