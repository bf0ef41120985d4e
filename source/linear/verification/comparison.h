#pragma once

#include "linear/verification/error_estimator.h"
#include "linear/verification/error_scale.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  /// Measures the error of a window against its plain steps, where the estimate
  /// is too high to tell. It holds a few dense copies of the window.
  class Comparison
  {
  public:
    /// Takes the steps. An error that is shown to be below @p enough is not
    /// followed further; the @p goal is that of the ErrorScale.
    Comparison(const ErrorEstimator &estimator,
               const Window &window,
               double goal,
               double enough);

    /// The error of a run whose windows are all as wrong as @p solution.
    double
    error_of(const Solution &solution);

    /// The error that rounding gives the plain steps themselves.
    double
    rounding_error();

    PeakNorms peaks;

  private:
    /// The error of a run in which every window has the errors @p x, by steps.
    double
    run_error(ConstView x);

    const ErrorEstimator &estimator;
    const WindowOperator &lhs = estimator.lhs;
    const Window &window;
    const double goal, enough;
    Stepping stepping{lhs.solvers, lhs.equation};
    const Matrix load;

  public:
    /// The X of the plain steps, dealt out by steps.
    Matrix steps;
  };
} // namespace ParaDiag::internal
