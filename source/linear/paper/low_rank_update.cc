// Algorithm 2 of Kressner, Massei and Zhu: a circulant solve, whose only error
// is that it starts from alpha times its own end, and a correction for that.

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "linear/paper/circulant.h"
#include "linear/paper/circulant_method.h"
#include "linear/paper/correction_equation.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Method::low_rank_update: X is a circulant solution plus a correction of
    /// low rank, which RKSM or ADI finds.
    class LowRankUpdate : public CirculantMethod
    {
    public:
      using CirculantMethod::CirculantMethod;

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const double alpha = choose_alpha(window, request.judge);
        const Circulant circulant(lhs, window.n_steps, alpha, single_use());

        // Once is enough unless rounding was worse than estimated, or the basis
        // was full.
        const auto correction =
          [&](const DenseIterate &iterate, WindowCounts &counts)
        {
          if (uncorrected)
          {
            ++counts.n_plain_rounds;
            return uncorrected->solve(iterate.residual(), window.n_steps);
          }
          Matrix x = circulant.solve(iterate.residual(), window.n_steps);
          const Phase phase(lhs.clock, &Report::Times::krylov);

          if (iterate.is_zero())
            calibration.magnify(setup.magnification(
              states_at(lhs.grid, x, lhs.equation.n_stages(), window.n_steps,
                        {window.n_steps - 1, 1})));
          CorrectionEquation equation{
            window,
            wrapped_history(x, window.n_steps, alpha),
            {&estimator,
             {},
             estimator.step_norms(window, iterate.is_zero() ? x : iterate.x),
             iterate.load_norm},
            work_limit(window),
            request.judge,
            settings,
            spectrum,
            plan.basis_capacity};
          const auto solver = settings.correction == Correction::adi ?
                                solve_by_adi :
                                solve_by_rksm;
          const LowRankCorrection update = solver(std::move(equation));

          const std::size_t first_column =
            lhs.grid.mine(window.n_steps).first * lhs.equation.n_stages();
          if (update.is_abandoned)
            uncorrected.emplace(lhs, plan.window_length, iteration_alpha(),
                                Circulant::Sharing::calls);
          else
            multiply(update.factors.left,
                     update.factors.right.columns(first_column, x.n_columns()),
                     x, 1, 1);
          const unsigned int n_earlier = counts.n_iterations;
          include_counts(update.counts, counts);
          counts.n_iterations = n_earlier + update.counts.n_iterations;
          return x;
        };
        return refine(window, request, Limit::rounds, correction);
      }

    private:
      /// The operations beyond which iterating is cheaper than correcting,
      /// unless the user's alpha keeps that from converging.
      double
      work_limit(const Window &window) const
      {
        const CostModel &costs = setup.workspace.costs;
        return settings.alpha != 0 ?
                 infinity :
                 costs.circulant_rounds(window.n_steps *
                                        lhs.equation.n_stages()) /
                   costs.dense(1);
      }

      /// An alpha below 1, which is singular for Neumann problems and resonates
      /// with waves, and above what rounding forbids.
      double
      choose_alpha(const Window &window, const Judge &judge) const
      {
        if (settings.alpha != 0)
          return settings.alpha;
        return std::clamp(
                 10 * std::fmin(judge.rounding_excess(estimator, window), 1.),
                 1e-2, 0.2) /
               growth(window.n_steps);
      }

      Interval
      spectral_bounds() const
      {
        const Phase phase(lhs.clock, &Report::Times::krylov);
        const Spectrum &probed = estimator.spectrum;
        Interval bounds{probed.lowest, probed.highest};
        if (probed.frequency > std::abs(probed.lowest) && probed.lowest >= 0)
        {
          // For eigenvalues near the imaginary axis, poles below their
          // frequency achieve little.
          bounds = {probed.frequency / 2,
                    std::max(probed.highest, 8 * probed.frequency)};
        }
        else if (!settings.largest_eigenvalue)
          bounds.upper =
            estimate_largest_eigenvalue(lhs.solvers, lhs.grid, probed);
        return {settings.smallest_eigenvalue.value_or(bounds.lower),
                settings.largest_eigenvalue.value_or(bounds.upper)};
      }

      /// The terms that the circulant's corner adds to the first steps: the
      /// right-hand side of the correction.
      Matrix
      wrapped_history(const ConstView x,
                      const std::size_t n_steps,
                      const double alpha) const
      {
        const std::size_t s = lhs.equation.n_stages();
        const std::size_t n_lags = lhs.equation.n_lags();
        const std::size_t count = std::min(n_lags, n_steps);
        const Matrix end =
          states_at(lhs.grid, x, s, n_steps, {n_steps - count, count});

        // A window shorter than the stencil wraps around more than once.
        Matrix history(x.n_rows, n_lags);
        for (std::size_t back = 0; back < n_lags; ++back)
        {
          const std::size_t n_periods = 1 + back / n_steps;
          assign(std::pow(alpha, n_periods),
                 end.columns(count - 1 - back % n_steps, 1),
                 history.columns(n_lags - 1 - back, 1));
        }
        Matrix load(x.n_rows, count * s);
        add_history(lhs.pencil, lhs.equation, 1, history, load);
        return load;
      }

      const Interval spectrum = spectral_bounds();

      /// The circulant that is iterated once a correction has proved to be of
      /// high rank.
      std::optional<Circulant> uncorrected;
    };
  } // namespace

  extern const LinearMethod low_rank_update_method{
    make_solver<LowRankUpdate>,
    [](const SolverSettings & /*settings*/, const WindowEquation &equation)
    {
      require(
        !equation.has_long_memory,
        "Method::low_rank_update needs a scheme that looks back a few steps. "
        "With a long memory, as Caputo's, the correction has full rank. "
        "Use automatic, projection, interpolation, gmres, stationary or "
        "sequential.");
      return MemoryNeeds{2, 7, MemoryNeeds::Frequencies::used_once, 0.2};
    },
    CirculantMethod::remedy};
} // namespace ParaDiag::internal
