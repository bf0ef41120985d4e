#pragma once

#include <cstddef>
#include <vector>

namespace ParaDiag::internal
{
  /// Watches a Krylov space grow, and tells when another solver would be done
  /// sooner. All work is in the units of the CostModel.
  class BasisForecast
  {
  public:
    /// @p rival_work is what the window would cost otherwise.
    explicit BasisForecast(double rival_work);

    /**
     * After so much @p work the space has @p dimension vectors, for forcing of
     * rank @p rank, and a @p residual that has to reach a @p goal, which may
     * have been lowered since the last call.
     */
    bool
    is_worth_continuing(double work,
                        std::size_t dimension,
                        std::size_t rank,
                        double residual,
                        double goal);

  private:
    /// A basis at one time: its cost, its size, and log10 of its residual.
    struct Point
    {
      double work, dimension, digits;
    };

    const double rival_work;
    std::vector<Point> points;
  };
} // namespace ParaDiag::internal
