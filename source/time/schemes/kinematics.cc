#include "time/schemes/kinematics.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  void
  Kinematics::advance(const ConstView change, const View motion) const
  {
    // Subnormal numbers are a hundred times slower.
    constexpr double negligible = 1e-280;
    const double dt = step_size;
    for (std::size_t i = 0; i < motion.n_rows; ++i)
    {
      const double old_a = motion(i, 1);
      const double a = (change(i, 0) / dt - motion(i, 0)) / (beta * dt) -
                       (0.5 / beta - 1) * old_a;
      const double v = motion(i, 0) + dt * ((1 - gamma) * old_a + gamma * a);
      motion(i, 0) = std::abs(v) < negligible ? 0 : v;
      motion(i, 1) = std::abs(a) < negligible ? 0 : a;
    }
  }

  Matrix
  Kinematics::weights(const std::size_t n) const
  {
    // The rows follow a velocity, an acceleration, and a change in the first
    // step.
    Matrix motions = padded(identity(2), 3, 2);
    Matrix change(3, 1);
    Matrix result(n + 3, 2);
    for (std::size_t k = 0; k < n; ++k)
    {
      change(2, 0) = k == 0 ? 1 : 0;
      advance(change, motions);
      add(1, motions.rows(2, 1), result.rows(2 + n - k, 1));
      add(-1, motions.rows(2, 1), result.rows(1 + n - k, 1));
    }
    copy(motions.rows(0, 2), result.rows(0, 2));
    return result;
  }

  Matrix
  Kinematics::derivatives(const unsigned int order,
                          const ConstView x,
                          Matrix motion) const
  {
    Matrix result(x.n_rows, x.n_columns);
    Matrix change(x.n_rows, 1);
    for (std::size_t k = 0; k < x.n_columns; ++k)
    {
      for (std::size_t i = 0; i < x.n_rows; ++i)
        change(i, 0) = x(i, k) - (k > 0 ? x(i, k - 1) : 0);
      advance(change, motion);
      std::copy_n(motion.column(order - 1), x.n_rows, result.column(k));
    }
    return result;
  }
} // namespace ParaDiag::internal
