#include "methods/projection.h"

#include "krylov/reduced_window.h"
#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "parallel/threads.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr double finest_compression = 16 * epsilon;
    constexpr std::size_t any_rank = std::numeric_limits<int>::max();

    double
    frobenius_norm(const Communicator &space, const LowRank &a)
    {
      Matrix gram = inner_product(a.left, a.left);
      space.sum(gram);
      const Matrix time_gram = outer_product(a.right, a.right);
      return std::sqrt(std::abs(
        dot(gram.column(0), time_gram.column(0), a.rank() * a.rank())));
    }

    double
    choose_sigma(const Context &context, const std::size_t n_steps)
    {
      if (context.settings.projection_shift > 0)
        return 1 / context.settings.projection_shift;
      // Convection keeps modes alive for longer than diffusion does.
      return Verifier::natural_sigma(context.equation, n_steps) *
             (context.pencil.properties().symmetric ? 1 : 2);
    }

    /// The shift of the pole for modes that ring, if the scheme has such.
    std::optional<double>
    choose_high_shift(const WindowEquation &equation, const std::size_t n_steps)
    {
      const double shift = Verifier::ringing_shift(equation, n_steps);
      if (equation.n_lags() == 1 && std::isfinite(shift) &&
          shift > 4 * equation.rates(0).front())
        return shift;
      return std::nullopt;
    }

    /// The growth of one space for one window.
    class Search
    {
    public:
      Search(const Verifier &verifier,
             const Window &window,
             const FactoredLoad &load,
             const std::size_t capacity,
             const std::optional<double> high_shift)
        : verifier(verifier)
        , context(verifier.context)
        , window(window)
        , load(load)
        , load_norm(frobenius_norm(context.grid.space, load.factors))
        , krylov(verifier.op,
                 preconditioned(verifier.op, load.factors.left),
                 capacity)
        , reduced(krylov, context.equation, load.factors.right)
        , high_shift(high_shift)
      {
      }

      /// Grows the space until the residual in it is small enough. False if
      /// that was stopped.
      bool
      converge(const Projection::Supervisor &supervisor)
      {
        // The true test has the size of the mesh. It calibrates a free one.
        const double start = reduced.load_norm();
        double goal = 30 * context.settings.tolerance * start;
        for (;;)
        {
          leak = reduced.solve();
          const double estimate = std::sqrt(squared_norm(leak));
          const bool exhausted = estimate <= 0.01 * epsilon * start;
          if (krylov.is_full())
            return false;
          if (estimate <= goal || exhausted)
          {
            y = reduced.solution();
            states = state_profile();
            defects = verifier.measure(
              krylov.vectors().columns(krylov.dimension(), krylov.n_pending()),
              leak);
            const double excess =
              verifier.judge(window, defects, states, load_norm).excess;
            if (excess <= 0.8 || exhausted)
              return true;
            goal = 0.6 * estimate / std::min(excess, 1e4);
          }
          if (supervisor && !supervisor({krylov.dimension(),
                                         load.factors.rank(), estimate / goal}))
            return false;
          grow(estimate / goal);
        }
      }

      /// With what the Krylov relations leave out: rounding and, if asked, the
      /// compression.
      Verdict
      verdict(const bool with_dropped)
      {
        const Phase phase(context.clock, &Report::Times::verification);
        if (rounding.n_columns() == 0)
          rounding = rounding_sketch();
        Defects all{defects.by_column.clone(), {}, defects.residual_norm};
        verifier.add_sketch(all, rounding.clone());
        if (with_dropped && load.dropped.n_columns() > 0)
          verifier.add_sketch(all, load.dropped.clone());
        return verifier.judge(window, all, states, load_norm);
      }

      Solution
      accept(const Verdict &verdict)
      {
        Report &report = context.report;
        report.n_iterations = std::max(report.n_iterations, n_extensions);
        report.basis_size = std::max(report.basis_size, krylov.dimension());
        report.rank = std::max(report.rank, rank);
        return {{},
                LowRank{krylov.release(), std::move(y)},
                verdict.residual,
                verdict.largest_state};
      }

      unsigned int n_extensions = 0;

    private:
      static Matrix
      preconditioned(const ShiftInvert &op, const ConstView x)
      {
        Matrix result(x);
        op.solve(result);
        return result;
      }

      /// Takes block steps from the main directions of the residual, more of
      /// them the further the goal.
      void
      grow(const double shortfall)
      {
        if (!std::isfinite(
              shortfall)) // a transient instability of the projected pencil
          leak = identity(krylov.n_pending());
        const std::size_t before = krylov.dimension();
        const std::size_t wanted = shortfall > 300 ? before / 4 : before / 12;
        const Matrix directions = dominant_directions(
          leak, std::clamp(0.3 / std::fmin(shortfall, 1e3), 0.01, 0.3));
        const bool at_high_pole =
          std::isfinite(shortfall) && before >= 24 && residual_alternates() &&
          extend_at_high_pole(product(
            krylov.vectors().columns(before, krylov.n_pending()), directions)) >
            0;
        if (!at_high_pole)
          krylov.activate(directions);
        ++n_extensions;
        for (std::size_t last = krylov.dimension() - before;
             last > 0 && krylov.dimension() + last <= before + wanted;
             ++n_extensions)
          last = at_high_pole ? extend_at_high_pole(krylov.vectors().columns(
                                  krylov.dimension() - last, last)) :
                                krylov.continue_from_last(last);
      }

      /// Crank-Nicolson lets stiff modes ring, changing sign at every step. K's
      /// pole hardly sees those.
      bool
      residual_alternates() const
      {
        const std::size_t step = leak.n_rows() * context.equation.n_stages();
        const std::size_t size = leak.n_rows() * leak.n_columns();
        return high_shift && size > step &&
               dot(leak.column(0), leak.column(0) + step, size - step) <
                 -0.5 * squared_norm(leak);
      }

      std::size_t
      extend_at_high_pole(const ConstView block)
      {
        if (!high_pole)
        {
          const Phase phase(context.clock, &Report::Times::factorization);
          high_pole = context.workspace.solvers.get(*high_shift, 1);
        }
        Matrix image(block.n_rows, block.n_columns);
        const Range mine = context.grid.mine(block.n_columns);
        verifier.op.apply_pole(*high_pole, *high_shift,
                               block.columns(mine.first, mine.count),
                               image.columns(mine.first, mine.count));
        context.grid.time.sum(image);
        return krylov.extend(std::move(image));
      }

      /// Scaled so that the largest state is exact. The others need only their
      /// order of magnitude.
      Profile
      state_profile() const
      {
        const std::size_t s = context.equation.n_stages();
        Profile result(2, y.n_columns());
        std::size_t largest = s - 1;
        for (std::size_t j = 0; j < y.n_columns(); ++j)
        {
          result(0, j) = result(1, j) =
            std::sqrt(squared_norm(y.columns(j, 1)));
          if (j % s == s - 1 && result(0, j) > result(0, largest))
            largest = j;
        }
        const double coordinates =
          result(0, largest) + std::numeric_limits<double>::min();
        const Magnitude size = magnitude_of(
          context.grid.space, product(basis(), y.columns(largest, 1)));
        scale_rows({size.l2 / coordinates, size.max / coordinates}, result);
        return result;
      }

      ConstView
      basis() const
      {
        return krylov.vectors().columns(0, krylov.dimension());
      }

      /// (R - K N leak) times a few random vectors, from M and A themselves.
      Matrix
      rounding_sketch() const
      {
        constexpr std::size_t width = 2;
        Matrix omega = random_matrix(y.n_columns(), width, 4);
        assign(1 / std::sqrt(static_cast<double>(width)), omega, omega);
        const Matrix in_time =
          side_by_side(context.equation.mass.transposed_times(omega),
                       context.equation.stiffness.transposed_times(omega));

        Matrix coordinates =
          padded(product(y, in_time), krylov.vectors().n_columns, 2 * width);
        const View pending =
          coordinates.rows(krylov.dimension(), krylov.n_pending());
        multiply(leak, omega, pending.columns(0, width));
        multiply(leak, omega, pending.columns(width, width), verifier.op.sigma);
        const Matrix sums = product(krylov.vectors(), coordinates);

        Matrix sketch =
          product(load.factors.left, product(load.factors.right, omega));
        Matrix image(sketch.n_rows(), width);
        context.pencil.apply_mass(sums.columns(0, width), image);
        add(-1, image, sketch);
        context.pencil.apply_stiffness(sums.columns(width, width), image);
        add(-1, image, sketch);
        return sketch;
      }

      const Verifier &verifier;
      const Context &context;
      const Window &window;
      const FactoredLoad &load;
      const double load_norm;
      KrylovSpace krylov;
      const std::size_t rank = krylov.n_pending();
      ReducedWindow reduced;
      const std::optional<double> high_shift;

      /// The coordinates in N of the defects.
      Matrix leak;
      Matrix y, rounding;
      Profile states;
      Defects defects;
      std::optional<ShiftedSolver> high_pole;
    };
  } // namespace

  Projection::Projection(const Context &context, const Plan &plan)
    : sigma(choose_sigma(context, plan.window_length))
    , context(context)
    , plan(plan)
    , high_shift(choose_high_shift(context.equation, plan.window_length))
    , compression_tolerance(
        std::max(finest_compression, context.settings.tolerance / 10))
  {
  }

  const Verifier &
  Projection::verifier()
  {
    if (lazy_verifier)
      return *lazy_verifier;
    SolverCache &solvers = context.workspace.solvers;
    if (high_shift && solvers.thread_safe && available_threads() > 1)
    {
      // A second thread has time for the second pole, needed or not.
      const Phase phase(context.clock, &Report::Times::factorization);
      parallel_for(2,
                   [&](const std::size_t i)
                   {
                     try
                     {
                       solvers.get(1, i == 0 ? sigma : 1 / *high_shift);
                     }
                     catch (const InvalidInput &)
                     {
                       // Comes again, and is dealt with, where the solver is
                       // needed.
                     }
                   });
    }
    return lazy_verifier.emplace(context, sigma);
  }

  std::optional<FactoredLoad>
  Projection::compress(const Window &window,
                       const std::size_t max_rank,
                       const bool reject_noise) const
  {
    std::vector<double> weights = context.pencil.row_magnitudes(1, sigma);
    context.grid.space.together(
      [&]
      {
        require(
          weights.size() == context.pencil.local_size(),
          "Pencil::row_magnitudes must return one value for each local row.");
      });
    for (double &weight : weights)
      weight = weight > 0 ? 1 / weight : 1;
    // A basis that can span the whole space takes forcing of any rank.
    const std::size_t room = plan.basis_capacity >= context.workspace.n_rows ?
                               any_rank :
                               plan.basis_capacity / 3;
    return window.load.factored({std::move(weights), compression_tolerance,
                                 std::min(max_rank, room), reject_noise});
  }

  std::optional<Solution>
  Projection::attempt(const Window &window,
                      FactoredLoad load,
                      const Supervisor &supervisor)
  {
    const Verifier &judge = verifier();
    const Phase phase(context.clock, &Report::Times::krylov);
    for (;;)
    {
      Verdict verdict;
      {
        Search search(judge, window, load, plan.basis_capacity, high_shift);
        if (!search.converge(supervisor))
          return std::nullopt;
        verdict = search.verdict(true);
        const bool compression_matters =
          !verdict.passed() && load.dropped.n_columns() > 0 &&
          compression_tolerance > finest_compression &&
          search.verdict(false).excess < std::max(1., verdict.excess / 2);
        if (!compression_matters)
        {
          if (!verdict.passed() && !verdict.tolerable)
            judge.give_up(Method::projection, verdict, search.n_extensions,
                          "Shorten the windows, or use Method::gmres or "
                          "Method::sequential.");
          return search.accept(verdict);
        }
      }
      compression_tolerance = std::max(
        finest_compression, compression_tolerance / (10 * verdict.excess));
      std::optional<FactoredLoad> finer = compress(window, any_rank, false);
      if (!finer)
        return std::nullopt;
      load = std::move(*finer);
    }
  }

  std::optional<Solution>
  Projection::solve(const Window &window)
  {
    if (std::optional<FactoredLoad> load = compress(window, any_rank, false))
      if (std::optional<Solution> solution =
            attempt(window, std::move(*load), {}))
        return solution;
    if (plan.length_is_fixed || window.n_steps == 1)
      throw NoConvergence(
        text(
          "Method::projection needs more than the ", plan.basis_capacity,
          " basis vectors it has room for, in a window of ", window.n_steps,
          " steps: the forcing or the solution has too many spatial patterns. "
          "Shorten the windows, raise memory_limit, or use Method::automatic."),
        0, infinity);
    plan.window_length = (window.n_steps + 1) / 2;
    return std::nullopt;
  }

  std::unique_ptr<WindowSolver>
  make_projection(const Context &context, const Plan &plan)
  {
    return std::make_unique<Projection>(context, plan);
  }
} // namespace ParaDiag::internal
