#include "policy/cost_model.h"

#include <algorithm>
#include <cmath>

namespace ParaDiag::internal
{
  double
  stepping_seconds(const UnitCosts &costs,
                   const std::size_t n_steps,
                   const std::size_t n_stages)
  {
    constexpr double products_included = 1.15;
    return products_included * costs.solve *
           static_cast<double>(n_steps * n_stages);
  }

  double
  interpolation_seconds(const UnitCosts &costs,
                        const std::size_t n_steps,
                        const std::size_t n_stages,
                        const std::size_t n_workers)
  {
    // Complex against real arithmetic, and the probe and transposes in
    // solves.
    constexpr double complex_factor = 2.5;
    constexpr double overhead_solves = 40;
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
                                     const double shortfall)
  {
    const double digits = std::log10(std::fmin(shortfall, 1e30));
    const Point now{
      seconds, static_cast<double>(dimension),
      points.empty() ? digits : std::min(digits, points.back().digits_to_go)};
    points.push_back(now);

    // Until every pattern has had a few steps there is no trend, only a small
    // allowance.
    const bool has_trend = dimension >= std::max<std::size_t>(12, 2 * rank);
    if (seconds < (has_trend ? 0.04 : 0.5) * rival_seconds || points.size() < 3)
      return true;

    const auto halfway = std::find_if(
      points.rbegin() + 1, points.rend() - 1,
      [&](const Point &p) { return p.dimension <= now.dimension / 2; });
    const double added = now.dimension - halfway->dimension;
    const double gained = halfway->digits_to_go - now.digits_to_go;
    if (gained <= 0)
      return false;
    const double to_add = added * now.digits_to_go / gained;
    // Part of a vector's cost, the orthogonalisation, rises with the dimension.
    const double seconds_each = (now.seconds - halfway->seconds) / added *
                                (1 + to_add / (4 * now.dimension));
    return to_add * seconds_each < 0.8 * rival_seconds;
  }
} // namespace ParaDiag::internal
