#include "nonlinear/solvers/contraction.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ParaDiag::internal
{
  namespace
  {
    /// What is kept of the estimate when less is measured, what it is
    /// multiplied by in each step, and where that starts at the least.
    constexpr double rate_memory = 0.3;
    constexpr double rate_ageing = 1.1;
    constexpr double least_rate = 1e-3;

    /// A jump is a rise by this factor, to more than this rate.
    constexpr double jump_factor = 10;
    constexpr double least_jump = 0.05;

    /// The forecast of iterations takes no rate to be higher.
    constexpr double highest_rate = 0.9;
  } // namespace

  void
  Contraction::begin_step()
  {
    estimate = std::min(rate_ageing * std::max(estimate, least_rate), 1.);
    // Not the estimate, which ages until it hides any jump.
    if (n_measured > 0)
      expected = worst;
    worst = 0;
    n_measured_before = std::exchange(n_measured, 0);
  }

  void
  Contraction::measure(const double share)
  {
    if (std::exchange(is_new, false))
      when_new = std::fmin(share, 1);
    ++n_measured;
    estimate *= rate_memory;
    raise(share);
  }

  void
  Contraction::raise(const double share)
  {
    estimate = std::max(estimate, std::fmin(share, 1));
    worst = std::max(worst, std::fmin(share, 1));
  }

  void
  Contraction::note_renewal()
  {
    is_new = true;
  }

  void
  Contraction::forget()
  {
    estimate = 1;
  }

  bool
  Contraction::has_jumped() const
  {
    return worst > least_jump && (worst > jump_factor * expected ||
                                  (n_measured_before == 0 && n_measured > 1));
  }

  double
  Contraction::gain_by_renewal(const double excess) const
  {
    const auto n_iterations = [&](const double rate)
    {
      return std::log(std::max(excess * worst, 1.)) /
             -std::log(std::clamp(rate, least_rate, highest_rate));
    };
    return std::max(n_iterations(worst) - n_iterations(when_new), 0.);
  }
} // namespace ParaDiag::internal
