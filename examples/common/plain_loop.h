#ifndef PARADIAG_EXAMPLES_PLAIN_LOOP_H
#define PARADIAG_EXAMPLES_PLAIN_LOOP_H

#include "common/linear_solver.h"

#include <paradiag/settings.h>

namespace Examples
{
  /// The steps that are delivered and numbered.
  inline unsigned int
  n_steps_of(const ParaDiag::Settings &settings)
  {
    return settings.times.empty() ?
             settings.n_steps :
             static_cast<unsigned int>(settings.times.size());
  }

  /// Whether there is a loop for the scheme: theta, dirk3, caputo, or a
  /// second-order one without damping. Only theta takes unequal steps.
  bool
  has_plain_loop(const ParaDiag::Settings &settings);

  /// What an expert would write for backward Euler with a nonlinear term or a
  /// varying matrix, and without boundary values.
  void
  newton_loop(const Model &model,
              const ParaDiag::Settings &settings,
              const StepCallback &output);

  /// The time loop that a user would write: one factorisation, then one solve
  /// for each step or stage.
  void
  plain_loop(const Model &model,
             const ParaDiag::Settings &settings,
             const StepCallback &output,
             LinearSolver::Kind kind = LinearSolver::Kind::fastest);
} // namespace Examples

#endif
