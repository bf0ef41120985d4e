#include "policy/automatic.h"

#include "linalg/dense.h"
#include "methods/projection.h"
#include "parallel/threads.h"
#include "policy/cost_model.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    std::unique_ptr<WindowSolver>
    make_named(const Method method,
               const Context &context,
               const MemoryBudget &budget)
    {
      const MemoryBudget::Grant grant = budget.demand(method);
      context.workspace.solvers.set_capacity(grant.n_factorizations);
      context.report.method = method;
      switch (method)
      {
        case Method::projection:
          return make_projection(context, grant.plan);
        case Method::interpolation:
          return make_interpolation(context, grant.plan);
        case Method::low_rank_update:
          return make_low_rank_update(context, grant.plan);
        case Method::gmres:
          return make_gmres(context, grant.plan);
        case Method::stationary:
          return make_stationary(context, grant.plan);
        case Method::automatic:
        case Method::sequential:
          break;
      }
      return make_sequential(context, grant.plan);
    }

    /**
     * Tries projection, and drops it as soon as the forcing or the basis shows
     * that it will lose. The rest of the run then goes to Ev-Int if there are
     * workers enough, and to stepping if not. Verified windows are never
     * redone.
     */
    class Automatic : public WindowSolver
    {
    public:
      Automatic(const Context &context, const MemoryBudget &budget)
        : context(context)
        , budget(budget)
      {
        const MemoryBudget::Grant grant = budget.grant(Method::projection);
        if (!grant.fits)
          fall_back("memory_limit leaves no room for a basis");
        else if (grant.plan.window_length * context.equation.n_stages() <
                 fewest_solves)
          fall_back(text("windows of ", grant.plan.window_length,
                         " steps take fewer solves than a basis would"));
        else
        {
          context.workspace.solvers.set_capacity(grant.n_factorizations);
          projection = std::make_unique<Projection>(context, grant.plan);
        }
      }

      std::size_t
      window_length() const override
      {
        return projection ? projection->window_length() :
                            fallback->window_length();
      }

      std::optional<Solution>
      solve(const Window &window) override
      {
        if (projection)
          return project(window);
        if (context.report.method == Method::sequential)
          return fallback->solve(window);
        return unless_failing([&] { return fallback->solve(window); });
      }

    private:
      /// A basis and its verification cost at least this many solves.
      static constexpr std::size_t fewest_solves = 128;

      /// Turns to stepping if the method cannot verify its answer.
      template <typename Attempt>
      std::optional<Solution>
      unless_failing(const Attempt &attempt)
      {
        // A failure of another rank from before this point is not ours to
        // catch.
        context.grid.together([] {});
        std::optional<Solution> solution;
        try
        {
          context.grid.together([&] { solution = attempt(); });
        }
        catch (const NoConvergence &)
        {
          solution.reset();
          const Method failed =
            projection ? Method::projection : Method::interpolation;
          switch_to(Method::sequential,
                    text(to_string(failed), " could not verify its answer"));
        }
        return solution;
      }

      std::optional<Solution>
      project(const Window &window)
      {
        // A pattern needs some six vectors, of two solves' worth each.
        const std::size_t max_rank =
          window_length() * context.equation.n_stages() / 16;
        std::optional<FactoredLoad> load =
          projection->compress(window, max_rank, true);
        if (!load)
        {
          fall_back("the forcing has too many spatial patterns for a basis");
          return std::nullopt;
        }

        std::size_t dimension = 0;
        std::optional<Solution> solution = unless_failing(
          [&]
          {
            projection->verifier();
            BasisForecast forecast(rival_seconds(window.n_steps));
            const Stopwatch watch;
            return projection->attempt(
              window, std::move(*load),
              [&](const Projection::Progress &progress)
              {
                dimension = progress.dimension;
                const bool worthwhile = forecast.is_worth_continuing(
                  watch.seconds(), progress.dimension, progress.rank,
                  progress.shortfall);
                return context.grid.max(worthwhile ? 1 : 0) > 0;
              });
          });

        if (solution)
        {
          context.report.method = Method::projection;
          context.report.reason =
            text("the forcing has rank ", context.report.rank, ", and ",
                 context.report.basis_size, " vectors hold a window of ",
                 window_length(), " steps");
        }
        else if (projection)
          fall_back(text("a basis was still far from enough at ", dimension,
                         " vectors"));
        return solution;
      }

      /// Times a factorisation that the run needs anyway, and a solve with it.
      const UnitCosts &
      costs()
      {
        if (!measured)
        {
          const Phase phase(context.clock, &Report::Times::factorization);
          const ShiftedSolver solver =
            factorize_near(context, projection ?
                                      projection->sigma :
                                      Verifier::natural_sigma(context.equation,
                                                              context.n_steps))
              .solver;
          Matrix x = random_matrix(context.pencil.local_size(), 1, 5);
          const Stopwatch watch;
          solver.solve(x.view());
          const double solve_seconds = watch.seconds();
          measured = {context.grid.max(solver.factorization_seconds()),
                      context.grid.max(solve_seconds)};
        }
        return *measured;
      }

      /// The threads and time ranks that Ev-Int could use, or 0 if it cannot
      /// win or has no room.
      std::size_t
      interpolation_workers() const
      {
        const double n_threads =
          context.workspace.solvers.thread_safe ? available_threads() : 1;
        const auto n_workers =
          static_cast<std::size_t>(context.grid.min(n_threads)) *
          context.grid.time.size();
        constexpr std::size_t fewest_workers = 16;
        return n_workers >= fewest_workers &&
                   budget.grant(Method::interpolation).fits ?
                 n_workers :
                 0;
      }

      double
      rival_seconds(const std::size_t n_steps)
      {
        const std::size_t s = context.equation.n_stages();
        // The sums over a long memory cost about as much again as the solves.
        const double stepping = stepping_seconds(costs(), n_steps, s) *
                                (context.equation.has_long_memory() ? 2 : 1);
        const std::size_t n_workers = interpolation_workers();
        return n_workers > 0 ?
                 std::min(stepping, interpolation_seconds(costs(), n_steps, s,
                                                          n_workers)) :
                 stepping;
      }

      void
      fall_back(const std::string &reason)
      {
        if (const std::size_t n_workers = interpolation_workers();
            n_workers > 0)
        {
          const std::size_t n_steps =
            budget.grant(Method::interpolation).plan.window_length;
          const std::size_t s = context.equation.n_stages();
          if (interpolation_seconds(costs(), n_steps, s, n_workers) <
              stepping_seconds(costs(), n_steps, s))
          {
            unless_failing(
              [&]
              {
                switch_to(Method::interpolation,
                          text(reason, ", and ", n_workers,
                               " workers factorise the frequencies sooner than "
                               "one steps"));
                return std::nullopt;
              });
            return;
          }
        }
        switch_to(Method::sequential, reason);
      }

      void
      switch_to(const Method method, const std::string &reason)
      {
        projection.reset();
        fallback.reset();
        fallback = make_named(method, context, budget);
        const unsigned int n_done = context.report.n_windows;
        context.report.reason =
          n_done > 0 ? text("after ", n_done, " windows, ", reason) : reason;
      }

      const Context &context;
      const MemoryBudget &budget;
      std::unique_ptr<Projection> projection;
      std::unique_ptr<WindowSolver> fallback;
      std::optional<UnitCosts> measured;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_solver(const Context &context, const MemoryBudget &budget)
  {
    if (context.settings.method == Method::automatic)
      return std::make_unique<Automatic>(context, budget);
    return make_named(context.settings.method, context, budget);
  }
} // namespace ParaDiag::internal
