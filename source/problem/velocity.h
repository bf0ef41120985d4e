#pragma once

#include "problem/forcing.h"
#include "schemes/rules.h"
#include "window/shifted_solver.h"

namespace ParaDiag::internal
{
  /// The two ends of a second-order run, where the velocity appears. Vectors
  /// are full.
  class VelocityStep
  {
  public:
    const VelocityRule &rule;
    const DofMap &dofs;
    const Forcing &forcing;
    SolverCache &solvers;

    /// The state after the first step.
    Matrix
    first_state(ConstView u, ConstView v) const;

    /// The velocity after step @p step, from the states at its two ends.
    Matrix
    last_velocity(std::size_t step, ConstView old_u, ConstView new_u) const;

  private:
    using Column = VelocityRule::Column;

    /// Adds the velocity of the boundary at the start or the end of @p step, by
    /// differences inside it.
    void
    add_boundary_velocity(std::size_t step, bool at_end, View v) const;

    /// Completes the two unknown columns of @p ends, which hold their
    /// prescribed parts.
    void
    complete(std::size_t step, Matrix &ends, Column first, Column second) const;
  };
} // namespace ParaDiag::internal
