#pragma once

#include <vector>

namespace ParaDiag::internal
{
  /// The value at @p x of the Lagrange polynomial that is 1 at points[j].
  inline double
  lagrange_value(const std::vector<double> &points,
                 const std::size_t j,
                 const double x)
  {
    double value = 1;
    for (std::size_t k = 0; k < points.size(); ++k)
      if (k != j)
        value *= (x - points[k]) / (points[j] - points[k]);
    return value;
  }

  /// Its derivative there.
  inline double
  lagrange_derivative(const std::vector<double> &points,
                      const std::size_t j,
                      const double x)
  {
    double sum = 0;
    for (std::size_t skipped = 0; skipped < points.size(); ++skipped)
    {
      double term = skipped == j ? 0 : 1;
      for (std::size_t k = 0; k < points.size(); ++k)
        if (k != j)
          term *= (k == skipped ? 1 : x - points[k]) / (points[j] - points[k]);
      sum += term;
    }
    return sum;
  }
} // namespace ParaDiag::internal
