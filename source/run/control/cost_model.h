#pragma once

// The forecasts behind Method::automatic, as pure functions of measured times.

#include <cstddef>
#include <optional>
#include <vector>

namespace ParaDiag::internal
{
  /// The seconds that a factorisation and a solve take on one worker.
  struct UnitCosts
  {
    double real_factorization = 0;
    double solve = 0;

    /// The cost of a basis vector, if the costs are given. A real basis is
    /// timed as it grows.
    double basis_vector = 0;
  };

  /// If set, automatic decides by these and not by the clock, as tests need.
  inline std::optional<UnitCosts> given_costs;

  /// The seconds that @p n_steps plain steps of @p n_stages solves take.
  double
  stepping_seconds(const UnitCosts &costs,
                   std::size_t n_steps,
                   std::size_t n_stages);

  /// The seconds of Ev-Int with two points, on @p n_workers threads and time
  /// ranks.
  double
  interpolation_seconds(const UnitCosts &costs,
                        std::size_t n_steps,
                        std::size_t n_stages,
                        std::size_t n_workers);

  /// Watches a Krylov space grow, and tells when stepping would be done sooner.
  class BasisForecast
  {
  public:
    /// @p rival_seconds is what the window would cost otherwise.
    explicit BasisForecast(double rival_seconds);

    /**
     * After @p seconds the space has @p dimension vectors, for forcing of rank
     * @p rank, and a @p residual that has to reach a @p goal, which may have
     * been lowered since the last call.
     */
    bool
    is_worth_continuing(double seconds,
                        std::size_t dimension,
                        std::size_t rank,
                        double residual,
                        double goal);

  private:
    /// A basis at one time: its cost, its size, and log10 of its residual.
    struct Point
    {
      double seconds, dimension, digits;
    };

    const double rival_seconds;
    std::vector<Point> points;
  };
} // namespace ParaDiag::internal
