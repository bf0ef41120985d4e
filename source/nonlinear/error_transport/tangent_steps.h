#pragma once

#include "nonlinear/error_transport/window_error_state.h"

namespace ParaDiag::internal
{
  /// Takes the perturbation through the steps of the scheme with a frozen
  /// Jacobian J, and looks at the rest of the derivative as often as that
  /// matters.
  class TangentSteps
  {
  public:
    explicit TangentSteps(Passage &passage)
      : passage(passage)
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

    /// Solves a step in which N' - J matters, from its frozen solution @p y,
    /// and returns that part of its terms.
    Matrix
    settle(ConstView load, Matrix &y);

    /// One attempt at that. If it fails, @p y is the frozen solution again.
    std::optional<Matrix>
    iterate(ConstView load, Matrix &y);

    Passage &passage;
    const NonlinearRun &run = passage.run;
    const WindowOperator &lhs = run.lhs;
    Tangent &tangent = passage.tangent;
    Perturbation &perturbation = *passage.carried.perturbation;
    const Symbol &weights = run.rules.main.terms;
    const std::size_t s = lhs.equation.n_stages();

    FrozenJacobian jacobian = tangent.solvers_jacobian(lhs.equation);
  };
} // namespace ParaDiag::internal
