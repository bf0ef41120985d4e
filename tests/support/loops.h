#ifndef PARADIAG_TESTS_LOOPS_H
#define PARADIAG_TESTS_LOOPS_H

// Plain time loops on deal.II alone, in the textbook form of each scheme. They
// share nothing with the library but the Settings.

#include "support/problem.h"

#include <paradiag/settings.h>

namespace Tests
{
  /// The states of the steps 1, 2, ...
  using Steps = std::vector<Vector>;

  /// The loop of the scheme that is @p given. Newmark's and generalised-alpha
  /// also give the @p velocities and @p accelerations. Those and the theta
  /// scheme take a nonlinearity, by Newton's method. An explicit one is for
  /// theta schemes and bdf(2).
  Steps
  plain_loop(const Problem &problem,
             const ParaDiag::Settings &given,
             Steps *velocities = nullptr,
             Steps *accelerations = nullptr);

  /// The largest difference of two entries, over the largest entry of @p
  /// reference.
  double
  distance(const Steps &steps, const Steps &reference);

  /// The same over the smaller of the largest state and the largest change from
  /// the @p initial one.
  double
  promised_distance(const Steps &steps,
                    const Steps &reference,
                    const Vector &initial);
} // namespace Tests

#endif
