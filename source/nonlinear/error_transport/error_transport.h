#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /// Estimates the global error e of a nonlinear run, by solving the tangent
  /// equation M e' + (A + N') e = r beside it, where r is what the solvers and
  /// rounding leave. N' e is a difference of the true terms, so e grows as the
  /// error does, whether or not a Jacobian shows why.
  class ErrorTransport : public ErrorPropagator
  {
  public:
    /// The next windows are those of @p next, which must outlive them.
    void
    move_to(NonlinearRun &next);

    Result
    follow(const Window &window,
           const Candidate &candidate,
           const ErrorScale &scale,
           double limit) override;

    void
    clear(const bool is_stricter) override
    {
      carried = {};
      is_strict = is_stricter;
    }

  private:
    NonlinearRun *run = nullptr;
    double step_size = 0;
    bool is_strict = false;
    TransportState carried;
  };
} // namespace ParaDiag::internal
