#pragma once

#include "krylov/spectrum.h"
#include "schemes/symbol.h"

namespace ParaDiag::internal
{
  /**
   * How much of a defect K^-1 r in one step's equations is left in the state so
   * many steps later: the scheme's impulse response, at its worst over the
   * sampled eigenvalues. It decays for heat, rises linearly for waves, and
   * exponentially for growing solutions.
   */
  class Amplification
  {
  public:
    Amplification(const WindowEquation &equation,
                  const Spectrum &spectrum,
                  std::size_t n_steps);

    /// The largest error in a window whose columns have defects of the sizes in
    /// the row @p defects.
    double
    worst_error(ConstView defects) const;

    /// The same if only the defects' Frobenius norm, 1, is known.
    double
    worst_error_anywhere(std::size_t n_steps) const;

    /// By how much the errors of a window may still grow in @p n_later_steps.
    double
    later_growth(std::size_t n_steps, std::size_t n_later_steps) const;

    /// The factor by which the slowest mode changes in @p n_steps.
    double
    growth(std::size_t n_steps) const;

  private:
    /// The largest response at the lags [first, end).
    double
    peak(std::size_t first, std::size_t end) const;

    /// For each equation of a step, by lag.
    std::vector<std::vector<double>> responses;
  };
} // namespace ParaDiag::internal
