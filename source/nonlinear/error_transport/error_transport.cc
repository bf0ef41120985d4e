#include "nonlinear/error_transport/error_transport.h"

#include "base/linalg/dense.h"
#include "nonlinear/error_transport/coarse_tangent_steps.h"
#include "nonlinear/error_transport/tangent_steps.h"

namespace ParaDiag::internal
{
  void
  Shadow::move_to(NonlinearRun &next)
  {
    run = &next;
    if (carried.perturbation && next.rules.velocity)
      carried.perturbation->keep_velocity(next.rules.step_size / step_size,
                                          next.rules.velocity->gamma,
                                          next.extra.dofs.has_damping());
    step_size = next.rules.step_size;
  }

  ErrorCarrier::Growth
  Shadow::follow(const Window &window,
                 const Candidate &candidate,
                 const Scale &scale,
                 const double limit)
  {
    // The few start steps of a multistep scheme are solved to their last
    // digits.
    if (carried.is_lost || !candidate.trail ||
        &window.terms->rule != &run->rules.main ||
        (skips_steps && !carried.perturbation &&
         std::holds_alternative<StepDefects>(candidate.residual)))
      return {};
    const Phase phase(run->lhs.clock, &Report::Times::verification);
    if (!carried.perturbation)
    {
      // The last digit of the state, so that even the first stride has
      // something that may grow.
      carried.perturbation.emplace(
        scaled(epsilon, window.start),
        std::max(run->lhs.equation.n_lags(), run->rules.main.terms.n_lags()));
    }

    Passage passage(*run, carried, window, candidate, scale, limit);
    Strides strides(passage);
    TangentSteps steps(passage);
    for (std::size_t step = 0; step < window.n_steps && !carried.is_lost;)
    {
      const std::size_t end = std::min(step + strides.length(), window.n_steps);
      if (strides.take(step, end))
        step = end;
      for (; step < end && !carried.is_lost; ++step)
        steps.take(step);
    }
    return passage.growth;
  }
} // namespace ParaDiag::internal
