#pragma once

#include "base/linalg/dense.h"
#include "nonlinear/steps/simplified_newton.h"
#include "space/pencils/small_pencil.h"

namespace ParaDiag::internal
{
  /// A derivative that is projected onto a small basis, with the dense
  /// factorisations by which a step in that basis is solved.
  struct SmallJacobian : Jacobian
  {
    /// The pencil holds the @p mean matrix and the @p given departure from
    /// it.
    SmallJacobian(const ConstView mean, Matrix given)
      : departure(std::move(given))
      , pencil(identity(mean.n_rows), difference(mean, scaled(-1, departure)))
    {
    }

    void
    add_product(const double factor,
                const ConstView x,
                const View y) const override
    {
      multiply(departure, x, y, factor, 1);
    }

    SolverCache &
    solvers() override
    {
      return cache;
    }

    const Matrix departure;
    SmallPencil pencil;
    SolverCache cache{pencil};
  };

  /// Overwrites the projected load @p y of a @p window with its solution, by
  /// Newton steps with M = I and this @p stiffness. They keep the @p tolerance
  /// in a run of @p n_run_steps. False if a step has no solution.
  inline bool
  take_projected_steps(StepTerm &term,
                       const ConstView stiffness,
                       const WindowEquation &equation,
                       const TermWeights weights,
                       const Window &window,
                       const std::size_t n_run_steps,
                       const double tolerance,
                       const View y)
  {
    const SmallPencil pencil(identity(y.n_rows), Matrix(stiffness));
    SolverCache solvers(pencil);
    const double renewal_cost = static_cast<double>(y.n_rows) / 4;
    SimplifiedNewton steps(solvers, equation, weights,
                           accumulation(equation, n_run_steps), renewal_cost);
    return std::holds_alternative<StepDefects>(
      steps.advance(term, {window.load, window.n_steps}, Judge(tolerance), y));
  }
} // namespace ParaDiag::internal
