// Algorithm 2 of Kressner, Massei and Zhu: a circulant solve, whose only error
// is that it starts from alpha times its own end, and a correction for that.

#include "linalg/dense.h"
#include "methods/circulant.h"
#include "methods/dense_method.h"
#include "methods/rksm.h"
#include "settings/message.h"
#include "window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    class LowRankUpdate : public DenseMethod
    {
    public:
      LowRankUpdate(const Context &context, const Plan &plan)
        : DenseMethod(context, plan)
        , spectrum(spectral_bounds())
      {
      }

      std::optional<Solution>
      solve(const Window &window) override
      {
        const double alpha = choose_alpha(window);
        const Circulant circulant(context, window.n_steps, alpha,
                                  Retention::discard);
        unsigned int n_iterations = 0;

        // Once is enough unless rounding was worse than estimated, or the basis
        // was full.
        const auto correction = [&](const Iterate &iterate)
        {
          Matrix x = circulant.solve(iterate.residual(), window.n_steps);
          const Phase phase(context.clock, &Report::Times::krylov);

          const CorrectionEquation equation{
            window, wrapped_history(x, window.n_steps, alpha),
            verifier.profile(iterate.is_zero() ? x : iterate.x, window.n_steps),
            iterate.load_norm};
          const Correction update =
            solve_by_rksm(verifier, equation, spectrum, plan.basis_capacity);

          const std::size_t first_column =
            context.grid.mine(window.n_steps).first *
            context.equation.n_stages();
          multiply(update.factors.left,
                   update.factors.right.columns(first_column, x.n_columns()), x,
                   1, 1);
          n_iterations += update.n_iterations;
          context.report.basis_size =
            std::max(context.report.basis_size, update.dimension);
          context.report.time_basis_size =
            std::max(context.report.time_basis_size, update.time_dimension);
          context.report.rank =
            std::max(context.report.rank, update.factors.rank());
          return x;
        };
        return refine(Method::low_rank_update, window, correction,
                      n_iterations);
      }

    private:
      /// Below 1, which is singular for Neumann problems and resonates with
      /// waves, and above what rounding forbids.
      double
      choose_alpha(const Window &window) const
      {
        if (context.settings.alpha != 0)
          return context.settings.alpha;
        return std::clamp(10 * std::fmin(verifier.rounding_excess(window), 1.),
                          1e-2, 0.2) /
               growth(window.n_steps);
      }

      Interval
      spectral_bounds() const
      {
        const Phase phase(context.clock, &Report::Times::krylov);
        const SolverSettings &settings = context.settings;
        const Spectrum &probed = verifier.spectrum;
        Interval bounds{probed.lowest, probed.highest};
        if (probed.frequency > std::abs(probed.lowest) && probed.lowest >= 0)
        {
          // For eigenvalues near the imaginary axis, poles below their
          // frequency achieve little.
          bounds = {probed.frequency / 2,
                    std::max(probed.highest, 8 * probed.frequency)};
        }
        else if (!settings.largest_eigenvalue)
          bounds.upper = estimate_largest_eigenvalue(context.workspace.solvers,
                                                     context.grid, probed);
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
        const std::size_t s = context.equation.n_stages();
        const std::size_t n_lags = context.equation.n_lags();
        const std::size_t count = std::min(n_lags, n_steps);
        const Matrix end = last_states(context.grid, x, s, n_steps, count);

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
        add_history(context.pencil, context.equation, 1, history, load);
        return load;
      }

      const Interval spectrum;
    };
  } // namespace

  std::unique_ptr<WindowSolver>
  make_low_rank_update(const Context &context, const Plan &plan)
  {
    require(
      !context.equation.has_long_memory(),
      "Method::low_rank_update needs a scheme that looks back a few steps. "
      "With a long memory, as Caputo's, the correction has full rank. "
      "Use automatic, projection, interpolation, gmres, stationary or "
      "sequential.");
    return std::make_unique<LowRankUpdate>(context, plan);
  }
} // namespace ParaDiag::internal
