#pragma once

#include "linear/verification/proposal.h"
#include "nonlinear/jacobian/jacobian_renewal.h"

namespace ParaDiag::internal
{
  /// The data of the tangent equation M e' + (A + N') e = r in one solved
  /// window: N' along its solution, by differences, and its residual r. All
  /// time ranks take every call.
  class TangentModel
  {
  public:
    TangentModel(NonlinearRun &run,
                 const Window &window,
                 const Candidate &candidate);

    /// The Jacobian that the solver has ended with, for steps of this @p
    /// equation.
    FrozenJacobian
    solvers_jacobian(const WindowEquation &equation) const;

    /// The X of a @p column. The next ones are likely to be wanted at this @p
    /// spacing in steps.
    ConstView
    changes(std::size_t column, std::size_t spacing);

    /// Moves to the stages from @p first_column on, as many as @p count, for
    /// remainder().
    void
    move_to(std::size_t first_column, std::size_t count, std::size_t spacing);

    /// (N' - J) y at those stages for the J of @p jacobian, by a difference
    /// over @p factor * y. It is zero where the terms are not defined.
    Matrix
    remainder(const FrozenJacobian &jacobian, ConstView y, double factor);

    /// Renews the @p jacobian at the last of those stages. False if there is
    /// none.
    bool
    renew(FrozenJacobian &jacobian);

    /// Solves the step of those stages in place, with a Jacobian for each.
    /// False if there is none.
    bool
    solve_by_stages(const FrozenJacobian &jacobian, const View load)
    {
      return !jacobian.is_ignored &&
             jacobian.solve_by_stages(term, first, x, load);
    }

    /// The residual of some columns, times @p weights.
    Matrix
    residual(std::size_t first_column, ConstView weights) const;

    UsersTerm term;

  private:
    NonlinearRun &run;
    const WindowTerms &terms;
    const Candidate &candidate;

    /// Some columns of X, which are formed together.
    std::vector<std::size_t> formed_columns;
    Matrix formed;

    /// The present stages: their first column, their X and their terms.
    std::size_t first = 0;
    Matrix x, values;
  };
} // namespace ParaDiag::internal
