#include "run/output/ringing.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "space/pencils/small_pencil.h"
#include "time/window/stepping.h"

#include <cmath>

namespace ParaDiag::internal
{
  RingingWatch::RingingWatch(const RunContext &run, const StepRule &rule)
    : run(run)
    , rule(rule)
  {
    const Pencil &pencil = run.dofs.pencil();
    if (rule.equation.stiffness.n_lags() == 0 ||
        run.grid.all(pencil.properties().definite_mass))
      return;
    const std::vector<double> masses = pencil.row_magnitudes(1, 0);
    Matrix mix = random_vectors(run.grid.space, run.dofs.n_free(), 1, 34);
    for (std::size_t i = 0; i < masses.size(); ++i)
      mix(i, 0) = masses[i] == 0 ? mix(i, 0) : 0;
    if (run.grid.max(max_norm(mix)) > 0)
      weights = std::move(mix);
  }

  void
  RingingWatch::read(const SolvedWindow &window)
  {
    if (weights.n_columns() == 0)
      return;
    const auto sums = [&](const ConstView x)
    { return inner_product(run.grid.space, weights, x); };
    const double start = sums(window.start)(0, 0);
    const Matrix values = window.observed(sums);
    for (std::size_t j = 0; j < values.n_columns(); ++j)
      readings.push_back(
        {run.forcing.time(rule.time_of_column(window.first + 1, j)),
         start + values(0, j)});
  }

  double
  RingingWatch::roughness(const std::size_t before,
                          const std::size_t at,
                          const std::size_t after) const
  {
    const Reading &left = readings[before];
    const Reading &right = readings[after];
    const double share =
      (readings[at].time - left.time) / (right.time - left.time);
    return std::abs(readings[at].value - left.value -
                    share * (right.value - left.value));
  }

  bool
  RingingWatch::is_undamped() const
  {
    constexpr std::size_t n_steps = 64;
    constexpr double lasting_share = 0.1;
    const std::size_t s = rule.nodes.size();
    Matrix x(1, n_steps * s);
    rule.equation.stiffness.add_history(1, identity(1), x);
    advance(SmallPencil(Matrix(1, 1), identity(1)), rule.equation, x);
    return max_norm(states_of(x.view(), s).columns(n_steps - 2, 2)) >
           lasting_share;
  }

  std::optional<std::string>
  RingingWatch::note() const
  {
    constexpr double notable = 1e-3;
    const std::size_t s = rule.nodes.size();
    double size = 0;
    for (const Reading &reading : readings)
      size = std::max(size, std::abs(reading.value));
    std::size_t n_rough = 0;
    std::size_t n_smooth = 0;
    for (std::size_t state = 3 * s - 1; state + 2 * s < readings.size();
         state += s)
    {
      const double near = roughness(state - 1, state, state + 1);
      const bool is_rough =
        near > notable * size &&
        near > 2 * roughness(state - 2 * s, state, state + 2 * s);
      ++(is_rough ? n_rough : n_smooth);
    }
    if (run.grid.all(n_rough <= n_smooth) || !is_undamped())
      return std::nullopt;
    return text(
      "Unknowns without mass, such as a pressure, have started from a "
      "value that is inconsistent with the equation, or have met a jump, and ",
      run.settings.scheme.name(),
      " does not damp that: they ring, or stay off, in every step. A "
      "plain loop does the same. Start from consistent values, or use ",
      run.settings.scheme.is_second_order() ? "hht(-0.1)." :
                                              "bdf(2) or radau_iia.");
  }
} // namespace ParaDiag::internal
