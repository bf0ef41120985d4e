// GMRES and the stationary iteration, both preconditioned by the circulant: the
// rivals in Sections 1 and 5 of Kressner, Massei and Zhu.

#include "base/linalg/dense.h"
#include "linear/paper/circulant.h"
#include "linear/paper/circulant_method.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The iterations of GMRES between two restarts, each of which holds a
    /// window.
    unsigned int
    gmres_cycle_length(const SolverSettings &settings)
    {
      return settings.alpha == 0 ? 4 : 30;
    }

    /// The base of the iterations on a window that are preconditioned by one
    /// solve with alpha-circulant matrices in time.
    class Preconditioned : public CirculantMethod
    {
    public:
      using CirculantMethod::CirculantMethod;

    protected:
      /// A shorter last window keeps the period, and so the factorisations.
      const Circulant circulant{lhs, plan.window_length, iteration_alpha(),
                                Circulant::Sharing::calls};
    };

    /// Method::stationary: X += P^-1 R for the residual R and the circulant P.
    class Stationary : public Preconditioned
    {
    public:
      using Preconditioned::Preconditioned;

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const auto correction =
          [&](const DenseIterate &iterate, WindowCounts &counts)
        {
          ++counts.n_iterations;
          return circulant.solve(iterate.residual(), window.n_steps);
        };
        return refine(window, request, Limit::iterations, correction);
      }
    };

    /// Method::gmres: restarted GMRES on a whole window. The circulant
    /// preconditions from the left, so that the scale of the rows does not
    /// matter. The true residual decides between the cycles whether to go on.
    class Gmres : public Preconditioned
    {
    public:
      using Preconditioned::Preconditioned;

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const auto apply = [&](const ConstView x, const View y)
        {
          lhs.grid.together(
            [&] {
              copy(
                circulant.solve(lhs.apply(x, window.n_steps), window.n_steps),
                y);
            });
        };

        const auto correction =
          [&](const DenseIterate &iterate, WindowCounts &counts)
        {
          const Phase phase(lhs.clock, &Report::Times::krylov);
          const double excess = counts.n_iterations == 0 ?
                                  1 / settings.tolerance :
                                  iterate.verdict.excess;
          Matrix x = circulant.solve(iterate.residual(), window.n_steps);
          lhs.grid.together([] {});
          const unsigned int allowed =
            std::min(gmres_cycle_length(settings),
                     settings.max_iterations - counts.n_iterations);
          counts.n_iterations +=
            std::max(1U, gmres_cycle(all_ranks, apply, x,
                                     std::max(1e-12, 0.02 / excess), allowed));
          return x;
        };
        return refine(window, request, Limit::iterations, correction);
      }

    private:
      const Communicator all_ranks =
        Communicator::product(lhs.grid.time, lhs.grid.space);
    };
  } // namespace

  extern const LinearMethod gmres_method{
    make_solver<Gmres>,
    [](const SolverSettings &settings, const WindowEquation & /*equation*/)
    {
      return MemoryNeeds{0, 14. + gmres_cycle_length(settings),
                         MemoryNeeds::Frequencies::kept};
    },
    CirculantMethod::remedy};

  extern const LinearMethod stationary_method{
    make_solver<Stationary>,
    [](const SolverSettings & /*settings*/, const WindowEquation & /*equation*/)
    {
      return MemoryNeeds{0, 7, MemoryNeeds::Frequencies::kept};
    },
    CirculantMethod::remedy};
} // namespace ParaDiag::internal
