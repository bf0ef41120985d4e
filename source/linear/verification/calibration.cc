#include "linear/verification/calibration.h"

#include <cmath>

#include "base/settings/message.h"

namespace ParaDiag::internal
{
  Calibration::Calibration(const SolverContext &context,
                           const double sigma,
                           const Units &units)
  {
    const auto &[workspace, lhs, settings, run] = context;

    // Comes first, since it may probe too.
    const double later_growth = run.later_growth ? run.later_growth() : 1;
    const Phase factorizing(lhs.clock, &Report::Times::factorization);
    op.emplace(lhs.solvers, lhs.grid, sigma);

    const Phase probing(lhs.clock, &Report::Times::verification);
    const std::size_t n_followed = run.horizon > 0 ? run.horizon : run.n_steps;
    std::optional<Spectrum> &spectrum = workspace.spectrum;
    op->units = units;
    if (!spectrum || spectrum->sigma != op->sigma ||
        n_followed > 2 * spectrum->n_steps || !units.is_uniform())
      spectrum = probe(*op, lhs.equation, n_followed);
    op->units = spectrum->units;
    Amplification &amplification =
      made.emplace(lhs, *op, *spectrum, run.n_run_steps, n_followed)
        .amplification;
    made->later_growth = later_growth;

    constexpr double largest_growth = 1e100;
    const auto overflows = [&]
    { return !(amplification.growth(n_followed) < largest_growth); };
    if (!spectrum->is_normal &&
        !lhs.grid.all(amplification.is_certain() && !overflows()))
    {
      if (settings.method == Method::automatic)
        break_down("The growth of errors is unknown.");
      amplification.measure(lhs, *op, *spectrum);
    }
    if (overflows() ||
        !std::isfinite(amplification.worst_error_anywhere(n_followed)))
      break_down(
        "Perturbations grow by more than 1e100 during the run, so no window "
        "can be verified. If the scheme is unstable for this step size, take "
        "more steps; otherwise use Method::sequential.");
  }
} // namespace ParaDiag::internal
