#include "run/control/cost_model.h"

#include <algorithm>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A step also multiplies by M and A.
    constexpr double solves_per_step = 1.15;

    /// Complex against real arithmetic, and the probe and transposes in solves.
    constexpr double complex_factor = 2.5;
    constexpr double overhead_solves = 40;

    /// A residual shows no trend before each pattern has had two vectors, and
    /// the basis this many.
    constexpr std::size_t first_trend = 12;

    /// The share of the rival's time that a basis may risk with and without a
    /// trend. The first vectors have to be paid for whatever they show.
    constexpr double risk_with_trend = 0.04;
    constexpr double risk_without_trend = 0.5;

    /// Forecasts are rough, so a basis has to promise a gain.
    constexpr double worthwhile_share = 0.8;

    /// Orthogonalisation is about half of a vector's cost, and the mean vector
    /// to come has half of those to come before it.
    constexpr double orthogonalization_share = 0.25;

    /// Keeps an overflow from spoiling the trend.
    constexpr double largest_shortfall = 1e30;
  } // namespace

  double
  stepping_seconds(const UnitCosts &costs,
                   const std::size_t n_steps,
                   const std::size_t n_stages)
  {
    return solves_per_step * costs.solve *
           static_cast<double>(n_steps * n_stages);
  }

  double
  interpolation_seconds(const UnitCosts &costs,
                        const std::size_t n_steps,
                        const std::size_t n_stages,
                        const std::size_t n_workers)
  {
    const std::size_t frequencies_each = (n_steps + n_workers) / n_workers;
    return static_cast<double>(frequencies_each * n_stages) * complex_factor *
             (costs.real_factorization + costs.solve) +
           overhead_solves * costs.solve;
  }

  BasisForecast::BasisForecast(const double rival_seconds)
    : rival_seconds(rival_seconds)
  {
  }

  bool
  BasisForecast::is_worth_continuing(const double seconds,
                                     const std::size_t dimension,
                                     const std::size_t rank,
                                     const double residual,
                                     const double goal)
  {
    const double digits =
      std::log10(std::fmin(residual, largest_shortfall * goal));
    const Point now{seconds, static_cast<double>(dimension),
                    points.empty() ? digits :
                                     std::min(digits, points.back().digits)};
    points.push_back(now);

    const bool has_trend =
      dimension >= std::max<std::size_t>(first_trend, 2 * rank);
    if (seconds <
          (has_trend ? risk_with_trend : risk_without_trend) * rival_seconds ||
        points.size() < 3)
      return true;

    const auto halfway = std::find_if(
      points.rbegin() + 1, points.rend() - 1,
      [&](const Point &p) { return p.dimension <= now.dimension / 2; });
    const double added = now.dimension - halfway->dimension;
    const double gained = halfway->digits - now.digits;
    if (gained <= 0)
      return false;
    const double to_add = added * (now.digits - std::log10(goal)) / gained;

    const double seconds_each =
      (now.seconds - halfway->seconds) / added *
      (1 + orthogonalization_share * to_add / now.dimension);
    return to_add * seconds_each < worthwhile_share * rival_seconds;
  }
} // namespace ParaDiag::internal
