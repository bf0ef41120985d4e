#pragma once

#include "run/adaptive/piecewise_polynomial.h"

#include <paradiag/settings.h>

#include <functional>

namespace ParaDiag::internal
{
  /// One of the user's functions of time, as a few numbers.
  struct Signal
  {
    std::string name;

    /// Later readings may have more components, which were zero before.
    std::function<std::vector<double>(double t)> read;

    /// The longest time that may pass without a reading.
    double resolution = 0;

    /// The misfit that is allowed, relative to the range of the readings.
    double tolerance = 0;

    /// The size of a constant that has been subtracted from the readings, and
    /// whose rounding they have.
    double offset = 0;
  };

  /**
   * Approximates the @p signal over the run by polynomials, on pieces that are
   * split until all readings off their nodes agree. That one rule finds jumps,
   * kinks, pulses and fast periods. Throws InvalidInput if the signal is
   * random, or its pieces take more than @p bytes.
   */
  PiecewisePolynomial
  approximate(const Signal &signal, const Settings &settings, double bytes);
} // namespace ParaDiag::internal
