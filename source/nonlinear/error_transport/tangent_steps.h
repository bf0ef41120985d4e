#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /// Advances the estimated error of a nonlinear run by the steps of the
  /// scheme, with a frozen Jacobian J in place of N'. It samples the remainder
  /// N' - J as often as that matters.
  class TangentSteps
  {
  public:
    explicit TangentSteps(WindowErrorState &error_state)
      : error_state(error_state)
    {
    }

    /// Takes this @p step of the window.
    void
    take(std::size_t step);

  private:
    /// Adds to the stages @p y what N' - J does, and returns that part of their
    /// terms.
    Matrix
    correct(std::size_t step, ConstView load, Matrix &y);

    /// TangentModel::remainder(), less the TransportState::storage_remainder.
    Matrix
    remainder(ConstView y);

    /// How much the change @p x matters to the stages @p y.
    double
    share_of(ConstView x, ConstView y) const;

    /// Solves a step in which N' - J matters, from its frozen solution @p y,
    /// and returns that part of its terms.
    Matrix
    solve_fully(ConstView load, Matrix &y);

    /// One attempt at that. If it fails, @p y is the frozen solution again.
    std::optional<Matrix>
    iterate(ConstView load, Matrix &y);

    WindowErrorState &error_state;
    const NonlinearRun &run = error_state.run;
    const WindowOperator &lhs = run.lhs;
    TangentModel &tangent = error_state.tangent;
    Perturbation &perturbation = *error_state.carried.perturbation;
    const TermWeights weights = run.rules.main.term_weights();
    const std::size_t n_term_rows = weights.n_parts() * lhs.pencil.local_size();
    const std::size_t s = lhs.equation.n_stages();

    FrozenJacobian jacobian = tangent.solvers_jacobian(lhs.equation);

    /// How many of the solver's Jacobians have had their turn.
    std::size_t n_adopted = 0;

    /// That of the last step.
    std::weak_ptr<Jacobian> last_jacobian;
  };
} // namespace ParaDiag::internal
