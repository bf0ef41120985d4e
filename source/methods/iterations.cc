// GMRES and the stationary iteration, both preconditioned by the circulant.

#include "linalg/dense.h"
#include "methods/circulant.h"
#include "methods/dense_method.h"

namespace ParaDiag::internal
{
  namespace
  {
    class Preconditioned : public DenseMethod
    {
    public:
      // A shorter last window keeps the period, and so the factorisations.
      Preconditioned(const Context &context, const Plan &plan)
        : DenseMethod(context, plan)
        , circulant(context,
                    plan.window_length,
                    choose_alpha(),
                    Retention::keep)
      {
      }

    protected:
      const Circulant circulant;

    private:
      /// An iteration gains alpha, and loses noise / alpha.
      double
      choose_alpha() const
      {
        if (context.settings.alpha != 0)
          return context.settings.alpha;
        return std::clamp(std::sqrt(verifier.spectrum.error_noise), 1e-4, 0.1) /
               growth(plan.window_length);
      }
    };

    class Stationary : public Preconditioned
    {
    public:
      using Preconditioned::Preconditioned;

      std::optional<Solution>
      solve(const Window &window) override
      {
        unsigned int n_iterations = 0;
        const auto correction = [&](const Iterate &iterate)
        {
          ++n_iterations;
          return circulant.solve(iterate.residual(), window.n_steps);
        };
        return refine(Method::stationary, window, correction, n_iterations);
      }
    };

    /**
     * Preconditioned from the left, so that the scale of the rows does not
     * matter. The true residual decides between the cycles whether to go on.
     */
    class Gmres : public Preconditioned
    {
    public:
      using Preconditioned::Preconditioned;

      std::optional<Solution>
      solve(const Window &window) override
      {
        const auto apply = [&](const ConstView x, const View y)
        {
          context.grid.together(
            [&]
            {
              copy(circulant.solve(apply_window(context, x, window.n_steps),
                                   window.n_steps),
                   y);
            });
        };
        unsigned int n_iterations = 0;
        const auto correction = [&](const Iterate &iterate)
        {
          const Phase phase(context.clock, &Report::Times::krylov);
          const SolverSettings &settings = context.settings;
          const double excess =
            n_iterations == 0 ? 1 / settings.tolerance : iterate.verdict.excess;
          Matrix x = circulant.solve(iterate.residual(), window.n_steps);
          context.grid.together([] {});
          const unsigned int allowed =
            std::min(gmres_cycle_length(settings),
                     settings.max_iterations - n_iterations);
          n_iterations +=
            std::max(1U, gmres_cycle(all_ranks, apply, x,
                                     std::max(1e-12, 0.02 / excess), allowed));
          return x;
        };
        return refine(Method::gmres, window, correction, n_iterations);
      }

    private:
      const Communicator all_ranks =
        Communicator::product(context.grid.time, context.grid.space);
    };
  } // namespace

  unsigned int
  gmres_cycle_length(const SolverSettings &settings)
  {
    return settings.alpha == 0 ? 4 : 30;
  }

  std::unique_ptr<WindowSolver>
  make_gmres(const Context &context, const Plan &plan)
  {
    return std::make_unique<Gmres>(context, plan);
  }

  std::unique_ptr<WindowSolver>
  make_stationary(const Context &context, const Plan &plan)
  {
    return std::make_unique<Stationary>(context, plan);
  }
} // namespace ParaDiag::internal
