#pragma once

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// Is given the full state of a step, and its velocity if that is formed.
  using StepReceiver =
    std::function<void(std::size_t step, ConstView u, ConstView v)>;

  /// Forms some ascending @p steps from this time rank's share of the @p window
  /// that follows the @p history, with their velocities unless @p velocity is
  /// null. Collective.
  void
  form_steps(const RunContext &run,
             const SolvedWindow &window,
             const History &history,
             VelocityStep *velocity,
             const std::vector<std::size_t> &steps,
             const StepReceiver &receive);
} // namespace ParaDiag::internal
