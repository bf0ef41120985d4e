#include "run/control/basis_forecast.h"

#include <algorithm>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A residual shows no trend before each pattern has had two vectors, and
    /// the basis this many.
    constexpr std::size_t first_trend = 12;

    /// The share of the rival's work that a basis may risk with and without a
    /// trend. The first vectors have to be paid for whatever they show.
    constexpr double risk_with_trend = 0.07;
    constexpr double risk_without_trend = 0.15;

    /// Forecasts are rough, so a basis has to promise a gain.
    constexpr double worthwhile_share = 0.8;

    /// A basis that has already cost too much for that goes on only if the rest
    /// takes less than this share, since its forecasts have been too hopeful.
    constexpr double final_share = 0.5;

    /// Orthogonalisation is about half of a vector's cost, and the mean vector
    /// to come has half of those to come before it.
    constexpr double orthogonalization_share = 0.25;

    /// Keeps an overflow from spoiling the trend.
    constexpr double largest_shortfall = 1e30;
  } // namespace

  BasisForecast::BasisForecast(const double rival_work)
    : rival_work(rival_work)
  {
  }

  bool
  BasisForecast::is_worth_continuing(const double work,
                                     const std::size_t dimension,
                                     const std::size_t rank,
                                     const double residual,
                                     const double goal)
  {
    const double digits =
      std::log10(std::fmin(residual, largest_shortfall * goal));
    const Point now{work, static_cast<double>(dimension),
                    points.empty() ? digits :
                                     std::min(digits, points.back().digits)};
    points.push_back(now);

    const bool has_trend =
      dimension >= std::max<std::size_t>(first_trend, 2 * rank);
    if (work <
          (has_trend ? risk_with_trend : risk_without_trend) * rival_work ||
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

    const double work_each =
      (now.work - halfway->work) / added *
      (1 + orthogonalization_share * to_add / now.dimension);
    return to_add * work_each < std::max(worthwhile_share * rival_work - work,
                                         final_share * rival_work);
  }
} // namespace ParaDiag::internal
