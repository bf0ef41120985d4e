#pragma once

#include "run/adjoint/pair_sum.h"
#include "run/adjoint/trajectory.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  class StageWeights;

  /**
   * Sums up a gradient. Each equation E = 0 of the forward run, with its
   * multiplier z, adds -z^T dE to dJ. That goes to the data of the run, and to
   * the earlier states, whose own multipliers are found from it.
   *
   * A *matrix* is a place in RawMatrices::all(). All functions are collective.
   */
  class Derivatives
  {
  public:
    /// @p transposed has the transposes of the matrices of the @p forward run.
    /// The pairs may take @p bytes.
    Derivatives(const RunContext &forward,
                const CondensedSystem &transposed,
                Trajectory &trajectory,
                const PairSum::Measure &measure,
                double bytes);

    /// Adds the equations of a @p rule in some steps after the @p first ones.
    /// Their multipliers are @p patterns * @p time_factors, in forward order.
    void
    add_equations(const StepRule &rule,
                  std::size_t first,
                  ConstView patterns,
                  ConstView time_factors);

    /// What the relations of a second-order step are solved for.
    enum class Unknown
    {
      /// They give the new state, or the acceleration, from the old state and
      /// its motion.
      state,

      /// They give the new velocity from the two states.
      velocity
    };

    /// Adds the @p relations of a @p step, with a multiplier for each.
    void
    add_relations(std::size_t step,
                  const VelocityStep::Relations &relations,
                  ConstView multipliers,
                  Unknown unknown);

    /// Takes #by_motion back through the @p n_steps after the @p first ones, by
    /// these @p kinematics. What it adds to their own states is left to their
    /// load.
    void
    pass_motion_back(const Kinematics &kinematics,
                     std::size_t first,
                     std::size_t n_steps);

    /// Everything but the Report.
    void
    finish(bool has_velocity, RawGradient &gradient);

    /// The derivatives by the free unknowns of earlier states, by step, and by
    /// those of the motion that the steps so far have started from. That has no
    /// columns while it is zero.
    std::map<std::size_t, Matrix> by_states;
    Matrix by_motion;

  private:
    /// The part of add_equations() for the states of the columns [first, end)
    /// of the @p weights, which all lie in one @p piece.
    void
    add_piece(const SolvedWindow &piece,
              const StageWeights &weights,
              Range columns,
              ConstView patterns);

    /// The part for an earlier state, in this @p column of the weights.
    void
    pass_back(const StageWeights &weights,
              std::size_t column,
              ConstView patterns);

    /// Adds the varying matrices at the end of a @p step. Their coefficients
    /// get their derivatives if the full state @p u is given, and that state
    /// gets its own if this @p passes_back.
    void
    add_varying(std::size_t step,
                ConstView multiplier,
                ConstView u,
                bool passes_back);

    /// Subtracts the transpose of a @p matrix times @p x from the free @p sum.
    void
    pull_back(std::size_t matrix, ConstView x, View sum) const;

    /// The same for the full matrix, and a full @p sum.
    void
    pull_back_lift(std::size_t matrix, ConstView x, View sum) const;

    /// The entry of #by_states for a @p step, which starts as zero.
    View
    by_state(std::size_t step);

    /// Adds the pair (-@p multiplier, @p u) for a full u.
    void
    add_pair(std::size_t matrix, ConstView multiplier, ConstView u);

    /// The full @p u as a matrix would see it if it were raw. An entry whose
    /// column has been eliminated acts as if it kept its constraint.
    Matrix
    seen_by(std::size_t term, ConstView u) const;

    /// The derivative by a full initial vector, from those by its free part and
    /// by the full vector that is left of it.
    std::vector<double>
    by_full_vector(ConstView by_free, Matrix by_lift) const;

    /// Throws if the pairs have no room.
    void
    check_room() const;

    const ExtraTerms &extra;
    const CondensedSystem &dofs = extra.dofs;
    const CondensedSystem &transposed;
    const Grid &grid;
    Trajectory &trajectory;
    const double room;
    const std::size_t n_terms = dofs.has_damping() ? 3 : 2;

    /// The free unknowns and the boundary values of the initial state, and the
    /// full vector of those.
    const Matrix origin, boundary_origin, base;

    /// By Term, unless the matrices are raw: a full vector that is zero where a
    /// column has been eliminated.
    std::vector<Matrix> live_columns;

    /// By Term: the pairs whose right vectors are free ones, and full ones.
    std::vector<PairSum> free_pairs, full_pairs;

    /// The partner of the #base in the stiffness, which is kept apart so that
    /// an offset costs the others no digits.
    Matrix with_base;

    /// The derivatives by what the constraints do not explain of the initial
    /// state, and of the motion of #by_motion.
    Matrix by_initial_lift, by_motion_lift;

    /// By time.
    std::vector<std::map<double, double>> amplitudes, coefficients;
  };
} // namespace ParaDiag::internal
