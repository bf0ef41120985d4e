#include "run/output/acceleration_rounding.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "linear/verification/judge.h"

namespace ParaDiag::internal
{
  void
  AccelerationRounding::read(const Kinematics &kinematics,
                             const ConstView accelerations,
                             const std::vector<double> &sizes)
  {
    if (std::exchange(step_size, kinematics.step_size) != step_size)
    {
      n_steps = 0;
      response = Matrix(1, 2);
      squares = 0;
    }
    Matrix change(1, 1);
    for (std::size_t k = 0; k < accelerations.n_columns; ++k, ++n_steps)
    {
      change(0, 0) = n_steps == 0 ? 1 : n_steps == 1 ? -1 : 0;
      kinematics.advance(change, response);
      squares += response(0, 1) * response(0, 1);
    }

    // The root mean square of a rounding error.
    constexpr double noise = epsilon / 4;
    probes.resize(sizes.size());
    for (std::size_t j = 0; j < sizes.size(); ++j)
    {
      Extremes &own = probes[j];
      own.size = std::max(own.size, sizes[j]);
      own.acceleration =
        std::max(own.acceleration, max_norm(accelerations.rows(j, 1)));
      own.error = std::max(own.error, noise * own.size * std::sqrt(squares));
    }
  }

  std::optional<std::string>
  AccelerationRounding::note(const double tolerance) const
  {
    double share = 0;
    for (const Extremes &own : probes)
      share = std::max(share, relative(own.error, own.acceleration));
    if (share <=
        derivative_goal * std::max(tolerance, SolverSettings().tolerance))
      return std::nullopt;
    return text(
      "The last digits of the displacements may have put a probed acceleration "
      "off by ",
      std::ceil(1e4 * std::min(share, 1.)) / 100,
      "% of its largest value, with alternating sign. This grows with the "
      "number of steps, and most under the trapezoidal rule. Use "
      "generalized_alpha(0.9) or hht, or take longer steps.");
  }
} // namespace ParaDiag::internal
