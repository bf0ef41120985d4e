#pragma once

#include "problem/load/extra_terms.h"
#include "space/pencils/sparse_pencil.h"
#include "time/schemes/rules.h"
#include "time/window/stage_solver.h"

namespace ParaDiag::internal
{
  /// The pencil of M and of all damping C, with its factorisations, by which
  /// the velocities of a run with a damping matrix are solved for.
  struct ViscousPencil
  {
    ViscousPencil(const CondensedSystem &dofs,
                  const SolverCache &undamped,
                  const double stiffness_damping,
                  const double regularization)
      : pencil(dofs.family, {1, regularization}, {0, stiffness_damping, 1})
      , solvers(pencil, undamped.space, undamped.counts)
    {
    }

    const SparsePencil pencil;
    SolverCache solvers;
  };

  /// The key is the share of A in M.
  using ViscousPencils = std::map<double, ViscousPencil>;

  /// Starts a second-order run from a velocity, and recovers velocities from
  /// displacements, by Newmark's updates. Windows hold displacements alone.
  /// Vectors are full.
  class VelocityStep
  {
  public:
    VelocityStep(const VelocityRule &rule,
                 const ExtraTerms &extra,
                 const WindowOperator &lhs,
                 ViscousPencils &viscous);

    /// What the matrix of a step makes of the change of the free unknowns in a
    /// @p step that starts from a @p motion, together with the ExtraTerms at
    /// its end. Only a scheme that carries the acceleration needs that column.
    Matrix
    first_load(std::size_t step, ConstView u, ConstView motion);

    /// Whether a start from a velocity differs from the step of a long run. It
    /// does where damping sees a velocity that is not that of Newmark's
    /// updates: of a boundary, which is a derivative here, or of leap-frog,
    /// with its other loads.
    bool
    has_start_defect() const;

    /// What the @p step between these states adds to that difference in the
    /// next.
    Matrix
    start_defect(std::size_t step, ConstView old_u, ConstView new_u);

    /// What makes up for it in the first_load() of a run, after a step of the
    /// same size that has left this @p defect.
    Matrix
    defect_load(ConstView u, ConstView v, ConstView defect);

    /// The accelerations that balance the forces after the given @p steps. That
    /// of the boundary is zero at the start of the run, as in a loop.
    Matrix
    accelerations(const std::vector<std::size_t> &steps,
                  ConstView u,
                  ConstView v);

    /// The velocities after the given @p steps, from the states at their two
    /// ends.
    Matrix
    velocities(const std::vector<std::size_t> &steps,
               ConstView old_u,
               ConstView new_u);

    /// Velocities that do not depend on what has been asked for before, and so
    /// agree on all time ranks. A @p free_change in the steps has the digits
    /// that the difference of the states has lost.
    Matrix
    by_solves(const std::vector<std::size_t> &steps,
              ConstView old_u,
              ConstView new_u,
              ConstView free_change = {});

    const VelocityRule rule;

    bool
    has_found_massless_unknowns() const
    {
      return regularization > 0;
    }

    /// The vectors that Newmark's updates relate in some steps: the old u, its
    /// change, the old and the new v, the old a, and the forces.
    struct Ends
    {
      std::array<Matrix, 5> vectors;

      /// The restricted loads at the old and the new time.
      std::array<Matrix, 2> loads;

      /// The ExtraTerms at those times; without columns where they are left
      /// out.
      std::array<Matrix, 2> terms{};
    };

    /// Some of the equations by which Newmark's scheme updates the displacement
    /// and the velocity in a step, with the vectors that satisfy them.
    struct Relations
    {
      std::vector<NewmarkEquation> equations;
      Ends ends;
    };

    /// What by_solves() solves.
    Relations
    last_relations(const std::vector<std::size_t> &steps,
                   ConstView old_u,
                   ConstView new_u,
                   ConstView free_change = {});

    /// What a @p step that starts from this @p motion has solved.
    Relations
    first_relations(std::size_t step,
                    ConstView old_u,
                    ConstView new_u,
                    ConstView motion);

    /// The balance that the initial state @p u has with its @p motion.
    Relations
    initial_balance(ConstView u, ConstView motion) const;

    /// On transposed matrices: the multipliers of the last_relations(), for a
    /// derivative @p by_velocity.
    Matrix
    last_multipliers(ConstView by_velocity);

    /// The same for the first_relations(), from the @p adjoint that a window
    /// has for that step.
    Matrix
    first_multipliers(ConstView adjoint);

    /// Solves with M, or with its transpose if the matrices are transposed.
    void
    solve_with_mass(View x);

  private:
    /// The balances that give the velocity at the end of a step: alone, or with
    /// damping together with the old one.
    std::vector<NewmarkEquation>
    last_equations() const;

    /// Whether the displacement of a step depends on its new velocity.
    bool
    needs_new_velocity() const;

    /// Adds what the kinematics leave of the new velocity.
    void
    solve_kinematics(Ends &ends);

    /// The matrix of a step in a window, and the inverse of that of an explicit
    /// first step, times the free @p x.
    Matrix
    times_step_matrix(ConstView x) const;

    void
    solve_explicit_step(View x);

    /// For gamma = 2 beta the mean of two velocities is that of their step, and
    /// no solve is needed while the boundary rests. Returns whether that has
    /// filled @p v.
    bool
    by_recurrence(const std::vector<std::size_t> &steps,
                  ConstView old_u,
                  ConstView new_u,
                  View v) const;

    /// The Ends of the @p steps, with the boundary's part of the new velocity,
    /// and none of the old.
    Ends
    ends_of(const std::vector<std::size_t> &steps,
            ConstView old_u,
            ConstView new_u) const;

    /// The velocity of the boundary at the start or the end of @p step, by
    /// differences inside it.
    Matrix
    boundary_velocity(std::size_t step, bool at_end) const;

    /// What leap-frog's loads add to the mean velocity of a @p step, beside
    /// those of Newmark's scheme.
    Matrix
    load_defect(std::size_t step);

    /// The part of the full @p x that its free unknowns do not explain.
    Matrix
    lift_of(ConstView x) const;

    /// The acceleration of the boundary at the end of @p step.
    Matrix
    boundary_acceleration(std::size_t step) const;

    Matrix
    residual(const NewmarkEquation &relation, const Ends &ends) const;

    /**
     * Solves the @p equations for as many of the velocities, the last first. @p
     * x holds their residuals. Unknowns without mass follow the others
     * statically.
     */
    void
    solve(const std::vector<NewmarkEquation> &equations, View x);

    const ExtraTerms &extra;
    const CondensedSystem &dofs = extra.dofs;
    const Forcing &forcing = extra.forcing;
    const WindowOperator &lhs;
    ViscousPencils &viscous;

    /// The combination of the two updates that is without the new forces.
    const NewmarkEquation kinematics;
    const bool is_damped;

    /// The share of A that makes M regular: zero until M proves singular.
    double regularization = 0;

    /// The last velocity that was asked for.
    std::size_t known_step = 0;
    Matrix known_velocity;
    std::size_t n_chained = 0;
  };
} // namespace ParaDiag::internal
