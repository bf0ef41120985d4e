#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /**
   * Carries the error of a run with ExtraTerms along it: a perturbation that
   * every residual and rounding enlarge, and that the true terms act on, by
   * differences. So it grows as the error does, in whatever units, and whether
   * or not a Jacobian shows why.
   */
  class ErrorTransport : public ErrorPropagator
  {
  public:
    /// One that @p skips_steps begins with the first window that plain steps
    /// have not solved.
    explicit ErrorTransport(const bool skips_steps)
      : skips_steps(skips_steps)
    {
    }

    /// The next windows are those of @p next, which must outlive them.
    void
    move_to(NonlinearRun &next);

    Result
    follow(const Window &window,
           const Candidate &candidate,
           const ErrorScale &scale,
           double limit) override;

    void
    clear() override
    {
      carried = {};
    }

  private:
    const bool skips_steps;
    NonlinearRun *run = nullptr;
    double step_size = 0;
    TransportState carried;
  };
} // namespace ParaDiag::internal
