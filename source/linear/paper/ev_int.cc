// Ev-Int, Algorithm 3 of Kressner, Massei and Zhu. The mean of the circulant
// solutions at the d points rho * omega^j is a single circulant solution with d
// times the period and the weight rho^d. All frequencies thus form one pool,
// and are real or come in conjugate pairs.

#include "base/linalg/dense.h"
#include "linear/paper/circulant.h"
#include "linear/paper/circulant_method.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Method::interpolation, the paper's evaluation-interpolation: a weight in
    /// the corner of B1 and B2 makes them circulant, and X is the mean of the
    /// solutions for d weights on a circle of radius rho. d is doubled until X
    /// passes.
    class EvInt : public CirculantMethod
    {
    public:
      using CirculantMethod::CirculantMethod;

      Proposal
      solve(const Window &window, const Request &request) override
      {
        // Each solve of an outer iteration corrects the last one, on the same
        // frequencies.
        if (request.reduction)
          return refine(window, request, Limit::rounds,
                        [&](const DenseIterate &iterate, WindowCounts &counts)
                        {
                          const auto [rho, d] = choose(window, request.judge);
                          counts.n_iterations = d;
                          return evaluate(iterate.residual(), window, rho, d);
                        });
        for (;;)
        {
          DenseIterate iterate(estimator, window, request);
          if (iterate.passed())
            return iterate.propose({});

          auto [rho, d] = choose(window, request.judge);
          iterate.update(0, evaluate(iterate.load, window, rho, d));
          for (; !iterate.passed() && iterate.n_stalls == 0 && d < max_points &&
                 std::isfinite(iterate.verdict.excess);
               d *= 2)
          {
            // The d new points lie halfway between the old ones.
            Matrix halfway = evaluate(iterate.load, window, -rho, d);
            assign(0.5, halfway, halfway);
            const double before = iterate.verdict.excess;
            iterate.update(0.5, std::move(halfway));
            iterate.n_stalls =
              iterate.verdict.excess > before / 2 && rho < 0.5 ?
                1 :
                iterate.n_stalls;
          }

          // What more points cannot cure is rounding, which a larger rho does.
          const bool can_widen =
            settings.rho == 0 && rho * growth(window.n_steps) < largest_rho / 4;
          if (iterate.passed() || !can_widen)
            return iterate.propose({d});
          smallest_rho =
            std::min(largest_rho, 4 * rho * growth(window.n_steps) *
                                    std::fmin(iterate.verdict.excess, 1e16));
        }
      }

    private:
      static constexpr unsigned int max_points = 128;
      static constexpr double largest_rho = 0.2;

      /// The corner weights at which Ev-Int solves circulant problems lie
      /// evenly on a circle around zero. These are its radius and their number.
      struct Points
      {
        double rho;
        unsigned int d;
      };

      /// The fewest points for which some rho has both its errors small: rho^d
      /// from interpolating, and epsilon / rho from rounding.
      Points
      choose(const Window &window, const Judge &judge) const
      {
        if (settings.rho > 0)
          return {settings.rho, settings.n_interpolation_points > 0 ?
                                  settings.n_interpolation_points :
                                  2};

        const double target = std::clamp(
          0.5 / std::fmin(judge.restart_excess(estimator, window), 1e300),
          epsilon, 0.1);
        const double lowest =
          std::clamp(std::fmin(judge.rounding_excess(estimator, window), 1.),
                     smallest_rho, largest_rho);

        const double attainable = std::max(target, epsilon / lowest);
        unsigned int d = settings.n_interpolation_points;
        if (d == 0)
          d = std::max(2U, static_cast<unsigned int>(std::ceil(
                             std::log(attainable) / std::log(lowest))));
        return {std::clamp(std::pow(attainable, 1. / d), lowest, largest_rho) /
                  growth(window.n_steps),
                d};
      }

      Matrix
      evaluate(const ConstView load,
               const Window &window,
               const double signed_rho,
               const unsigned int d) const
      {
        const std::size_t n_steps = window.n_steps;
        return Circulant(lhs, d * n_steps, signed_rho, single_use(), d)
          .solve(load, n_steps);
      }

      /// Raised when rounding turns out worse than the estimate.
      double smallest_rho = 1e-7;
    };
  } // namespace

  extern const LinearMethod interpolation_method{
    make_solver<EvInt>,
    [](const SolverSettings & /*settings*/, const WindowEquation & /*equation*/)
    {
      return MemoryNeeds{0, 7, MemoryNeeds::Frequencies::used_once};
    },
    "Leave rho to the library, shorten the windows, or use Method::gmres."};
} // namespace ParaDiag::internal
