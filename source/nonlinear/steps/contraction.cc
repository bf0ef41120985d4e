#include "nonlinear/steps/contraction.h"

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

    /// A few entries are always missed by chance, where the term is noise.
    constexpr double least_missed_share = 0.005;

    /// For so many steps after an iteration has diverged, a good one may be
    /// luck.
    constexpr unsigned int suspect_steps = 8;

    /// The forecast of iterations takes no rate to be higher.
    constexpr double highest_rate = 0.9;

    /// Puts @p value in place of the oldest of the @p recent ones, and tells
    /// whether it is far above all of those.
    bool
    stands_out(const double value, std::array<double, 4> &recent)
    {
      constexpr double far = 4;
      const bool is_far =
        value > far * *std::max_element(recent.begin(), recent.end());
      std::rotate(recent.begin(), recent.begin() + 1, recent.end());
      recent.back() = value;
      return is_far;
    }
  } // namespace

  bool
  Contraction::is_trusted() const
  {
    return n_suspect_steps == 0 &&
           (n_measured > 0 || !(is_guess_poor || has_term_jumped));
  }

  void
  Contraction::begin_step()
  {
    estimate = std::min(rate_ageing * std::max(estimate, least_rate), 1.);
    // Not the estimate, which ages until it hides any jump.
    if (n_measured > 0)
      expected = worst;
    worst = 0;
    n_measured_before = std::exchange(n_measured, 0);
    n_suspect_steps -= n_suspect_steps > 0 ? 1 : 0;
    is_guess_poor = has_term_jumped = false;
  }

  void
  Contraction::note_guess(const double residual, const double missed_share)
  {
    is_guess_poor = stands_out(residual, recent_residuals);
    has_term_jumped = stands_out(missed_share, recent_misses) &&
                      missed_share > least_missed_share;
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
    if (worst == 1)
      n_suspect_steps = suspect_steps;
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
    return has_term_jumped ||
           (worst > least_jump && (worst > jump_factor * expected ||
                                   (n_measured_before == 0 && n_measured > 1)));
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
