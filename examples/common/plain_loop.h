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

  /// Whether plain_loop() takes this model with these settings. It takes the
  /// theta schemes, dirk3, caputo, leap-frog, Newmark's and the
  /// generalised-alpha schemes, and an accuracy. Only a theta scheme may have
  /// unequal steps.
  bool
  has_plain_loop(const Model &model, const ParaDiag::Settings &settings);

  /// What an expert would write for backward Euler with a nonlinear term or a
  /// varying matrix, and without boundary values.
  void
  newton_loop(const Model &model,
              const ParaDiag::Settings &settings,
              const StepCallback &output);

  /// Whether the scheme is an implicit one of Newmark's, or generalised-alpha,
  /// in equal steps.
  bool
  has_motion_loop(const ParaDiag::Settings &settings);

  using MotionCallback = std::function<void(double t,
                                            const Vector &u,
                                            const Vector &v,
                                            const Vector &a,
                                            unsigned int step)>;

  /// The loop of structural dynamics for such a scheme, with damping and
  /// without boundary values: one solve for the acceleration in each step.
  void
  motion_loop(const Model &model,
              const ParaDiag::Settings &settings,
              const MotionCallback &output);

  /// The time loop that a user would write: one factorisation, then one solve
  /// for each step or stage.
  void
  plain_loop(const Model &model,
             const ParaDiag::Settings &settings,
             const StepCallback &output,
             LinearSolver::Kind kind = LinearSolver::Kind::fastest);
} // namespace Examples

#endif
