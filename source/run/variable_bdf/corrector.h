#pragma once

#include "nonlinear/steps/contraction.h"
#include "run/adaptive/resolved_inputs.h"
#include "run/variable_bdf/local_tolerance.h"
#include "run/variable_bdf/newton_matrix.h"

namespace ParaDiag::internal
{
  /// Solves the formula y = past + sigma y' of one step, where the differential
  /// equation gives y', and then the same formula for the error of y. All
  /// functions are collective in space.
  class Corrector
  {
  public:
    Corrector(const AdaptiveRun &run,
              const ResolvedInputs &inputs,
              NewtonMatrix &matrix,
              LocalTolerance &tolerance);

    /// Overwrites the guess @p y, and fits the tolerance to it. False if the
    /// iteration fails.
    bool
    solve(const LocalTolerance::Step &next, ConstView past, View y);

    /// The same by Newton's method with a line search, for unknowns without
    /// mass that are far from their equation. No shorter step brings them near.
    /// It also crosses a phase change.
    bool
    solve_from_afar(const LocalTolerance::Step &next, ConstView past, View y);

    /// Overwrites the guess @p e for the error in the step that was solved
    /// last. Its N' e is a difference of the true terms, which shows a growth
    /// or a switch that no Jacobian does.
    bool
    solve_error(ConstView past, View e);

    /// The change of y that Newton's method makes for this @p residual.
    Matrix
    update_for(Matrix residual);

    /// About what the iteration for y has left undone, up to its sign.
    Matrix leftover;

  private:
    enum class Unknown
    {
      state,
      error,
      /// The error, with the Jacobian of S in place of differences, which may
      /// straddle a jump of the capacity.
      error_at_frozen_capacity
    };

    void
    begin_step(const LocalTolerance::Step &next);

    /// Applies the constraints to @p y, and the formula for the state of a
    /// second-order run.
    void
    constrain(Unknown unknown, ConstView past, View y) const;

    Matrix
    full_state(ConstView y) const;

    /// What @p y leaves of the formula for M u + S, on the free unknowns. It
    /// writes the S of y.
    Matrix
    residual(Unknown unknown, ConstView past, View y);

    /// Tells the #step how exactly S, which is about that of @p y, can be
    /// known.
    void
    find_storage_rounding(ConstView y);

    /// Whether Newton's method may end at @p y, after this @p update has left
    /// the residual @p r. It sets the #leftover.
    bool
    is_solved(ConstView update, ConstView r, ConstView y);

    /// The simplified Newton iteration, to this @p goal in tolerances.
    bool
    iterate(Unknown unknown, ConstView past, View y, double goal);

    const AdaptiveRun &run;
    const ResolvedInputs &inputs;
    NewtonMatrix &matrix;
    LocalTolerance &tolerance;
    const std::size_t n = run.dofs.n_full();

    /// A times the origin.
    const Matrix initial_force = run.force(0, run.origin);

    /// S at the start, what its rounding is relative to, and
    /// LocalTolerance::Step::rounding. All are empty without storage.
    const Matrix initial_storage =
      run.extra.storage.exists() ?
        run.extra.stored_in(run.settings.initial_time, run.initial.u) :
        Matrix(0, 1);
    const Matrix initial_storage_sizes;
    Matrix storage_rounding;

    Contraction contraction;

    /// The present step with its load, less the #initial_force, and the change
    /// of its boundary values.
    LocalTolerance::Step step;
    StageTime at;
    Matrix load, boundary_change;

    /// Their velocity, unless that has to be a difference. A difference is of
    /// lower order wherever the step size changes, but holds the impulse of a
    /// jump.
    std::optional<Matrix> boundary_velocity;

    /// The last full state at which the term was evaluated, and that term.
    Matrix evaluated_state, term;

    /// The multiple of the error by which that state is perturbed.
    double perturbation = 1;
  };
} // namespace ParaDiag::internal
