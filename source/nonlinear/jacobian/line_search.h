#pragma once

#include <cmath>
#include <functional>

namespace ParaDiag::internal
{
  /**
   * Shortens a Newton update until the residual is about orthogonal to it. That
   * minimises the energy of a diffusion, and so stops just inside a phase
   * change, where the next Jacobian sees it. The norm of the residual would
   * stop short of it.
   *
   * A *slope* is the residual times the update. The @p first is positive.
   * The @p last is that after the whole update. @p move takes the iterate to a
   * share of the update, and returns the slope there.
   */
  inline void
  search_line(const double first,
              const double last,
              const std::function<double(double share)> &move)
  {
    constexpr double flat = 0.1;
    constexpr unsigned int most_halvings = 40;
    if (last >= -flat * first)
      return;
    double near = 0;
    double far = 1;
    for (unsigned int count = 0; count < most_halvings; ++count)
    {
      const double share = (near + far) / 2;
      const double slope = move(share);
      if (std::abs(slope) <= flat * first)
        return;
      (slope > 0 ? near : far) = share;
    }
  }
} // namespace ParaDiag::internal
