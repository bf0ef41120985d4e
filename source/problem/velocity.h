#pragma once

#include "problem/forcing.h"
#include "schemes/rules.h"
#include "window/stage_solver.h"

namespace ParaDiag::internal
{
  /// The parts of a second-order run in which the velocity appears. Vectors are
  /// full.
  class VelocityStep
  {
  public:
    VelocityStep(const VelocityRule &rule,
                 const DofMap &dofs,
                 const Forcing &forcing,
                 const WindowOperator &lhs);

    /// The change of the free unknowns in the first step.
    Matrix
    first_change(ConstView u, ConstView v);

    /// The velocities after the given @p steps, from the states at their two
    /// ends.
    Matrix
    velocities(const std::vector<std::size_t> &steps,
               ConstView old_u,
               ConstView new_u);

  private:
    /// What is known of some steps, by Balance::End.
    struct Ends
    {
      std::array<Matrix, 4> vectors;

      /// Restricted, at the old and the new time.
      std::array<Matrix, 2> loads;
    };

    /// With the boundary's part of the new velocity, and none of the old.
    Ends
    ends_of(const std::vector<std::size_t> &steps,
            ConstView old_u,
            ConstView new_u) const;

    /// Adds the velocity of the boundary at the start or the end of @p step, by
    /// differences inside it.
    void
    add_boundary_velocity(std::size_t step, bool at_end, View v) const;

    Matrix
    residual(const Balance &balance, const Ends &ends) const;

    /**
     * Solves the @p balances for as many of the velocities, the last first. @p
     * x holds their residuals. Unknowns without mass follow the others
     * statically.
     */
    void
    solve(const std::vector<Balance> &balances, View x);

    const VelocityRule &rule;
    const DofMap &dofs;
    const Forcing &forcing;
    const WindowOperator &lhs;

    /// The combination of the two updates that is without the new forces.
    const Balance kinematics;
    const bool is_damped;

    /// The share of A that makes M regular: zero until M proves singular.
    double regularization = 0;
  };
} // namespace ParaDiag::internal
