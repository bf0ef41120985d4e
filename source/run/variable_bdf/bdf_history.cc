#include "run/variable_bdf/bdf_history.h"

#include "base/linalg/dense.h"
#include "time/schemes/lagrange.h"

namespace ParaDiag::internal
{
  double
  BdfHistory::step_per_sigma(const std::size_t order)
  {
    double sum = 0;
    for (std::size_t k = 1; k <= order; ++k)
      sum += 1 / static_cast<double>(k);
    return sum;
  }

  void
  BdfHistory::push(const double t, const ConstView y)
  {
    newest = (newest + 1) % capacity;
    copy(y, values.columns(newest, 1));
    times.push_front(t);
    times.resize(std::min(times.size(), capacity));
  }

  void
  BdfHistory::write_lagrange_weights(const double t,
                                     const std::size_t degree,
                                     double *const weights) const
  {
    const std::vector<double> points(
      times.begin(), times.begin() + static_cast<std::ptrdiff_t>(degree + 1));
    for (std::size_t j = 0; j <= degree; ++j)
      weights[column_of(j)] = lagrange_value(points, j, t);
  }

  BdfHistory::Formula
  BdfHistory::formula(const double t,
                      const std::size_t order,
                      const std::size_t lowest,
                      const std::size_t highest) const
  {
    const double step = t - times[0];
    const double leading = step_per_sigma(order);
    Matrix weights(capacity, 2 + highest - lowest);
    for (std::size_t degree = lowest; degree <= highest; ++degree)
      write_lagrange_weights(t, degree, weights.column(1 + degree - lowest));

    // y' is the slope of the guess, plus (y - guess) / sigma.
    std::vector<double> points;
    double exact_leading = 0;
    for (std::size_t back = 0; back <= order; ++back)
    {
      points.push_back((times[back] - t) / step);
      exact_leading -= 1 / points.back();
    }
    for (std::size_t back = 0; back <= order; ++back)
      weights(column_of(back), 0) =
        weights(column_of(back), 1 + order - lowest) -
        lagrange_derivative(points, back, 0) / leading;
    return {step / leading, exact_leading - leading, lowest,
            product(values, weights)};
  }

  Matrix
  BdfHistory::interpolate(const double t, const std::size_t degree) const
  {
    Matrix weights(capacity, 1);
    write_lagrange_weights(t, degree, weights.column(0));
    return product(values, weights);
  }
} // namespace ParaDiag::internal
