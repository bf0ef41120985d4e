#include "nonlinear/error_transport/error_transport.h"

#include "base/linalg/dense.h"
#include "nonlinear/error_transport/coarse_tangent_steps.h"
#include "nonlinear/error_transport/tangent_steps.h"

namespace ParaDiag::internal
{
  void
  ErrorTransport::move_to(NonlinearRun &next)
  {
    run = &next;
    carried.owed_terms = {};
    if (carried.perturbation && next.rules.velocity)
      carried.perturbation->keep_velocity(
        next.rules.step_size / step_size, next.rules.velocity->gamma,
        next.extra.dofs.has_damping() ? next.rules.n_start_steps + 1 : 1);
    step_size = next.rules.step_size;
  }

  ErrorPropagator::Result
  ErrorTransport::follow(const Window &window,
                         const Candidate &candidate,
                         const ErrorScale &scale,
                         const double limit)
  {
    // The few start steps of a multistep scheme are solved to their last
    // digits.
    if (carried.is_saturated || !candidate.linearized ||
        &window.terms->rule != &run->rules.main)
      return {};
    const Phase phase(run->lhs.clock, &Report::Times::verification);
    if (!carried.perturbation)
    {
      // The last digit of the state, so that even the first coarse step has
      // something that may grow.
      const TermWeights &weights = window.terms->weights;
      carried.perturbation.emplace(
        scaled(epsilon, window.start),
        std::max(run->lhs.equation.n_lags(), weights.n_lags()),
        weights.n_parts());
      carried.storage_remainder =
        Matrix(window.terms->initial_storage.n_rows(), 1);
      // Errors that have grown once are followed closely, as are those of
      // waves, whose entries all pass through zero.
      carried.share.emplace(run->lhs.pencil, run->lhs.grid.space,
                            is_strict || run->rules.velocity);
    }

    WindowErrorState error_state(*run, carried, window, candidate, scale,
                                 limit);
    CoarseTangentSteps coarse_steps(error_state);
    TangentSteps steps(error_state);
    for (std::size_t step = 0; step < window.n_steps && !carried.is_saturated;)
    {
      const std::size_t end =
        std::min(step + coarse_steps.length(), window.n_steps);
      if (coarse_steps.take(step, end))
        step = end;
      for (; step < end && !carried.is_saturated; ++step)
        steps.take(step);
    }
    return error_state.growth;
  }
} // namespace ParaDiag::internal
