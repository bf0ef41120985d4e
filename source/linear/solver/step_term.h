#pragma once

#include "space/shifted/shifted_solver.h"
#include "time/schemes/symbol.h"

namespace ParaDiag::internal
{
  /// What the equations of a window hold beside a constant M and A.
  class StepTerm
  {
  public:
    virtual ~StepTerm() = default;

    /// Writes the term of a @p column of X, which need not be finite.
    virtual void
    evaluate(std::size_t column, ConstView x, View n) = 0;

    /// Solvers for M and A plus its derivative there; null if there is none.
    virtual std::shared_ptr<SolverCache>
    linearize(std::size_t column, ConstView x) = 0;

    /// Whether the last linearize() is known to be far too stiff for this
    /// column. Its updates would then hide an error.
    virtual bool
    is_too_stiff(std::size_t /*column*/) const
    {
      return false;
    }

    virtual double
    time(std::size_t column) const = 0;
  };

  /**
   * Newton's update for a step of several stages, each with its own Jacobian,
   * which StepTerm::linearize() would give for its column of @p x. One Jacobian
   * cannot stand for all if a term is switched within the step. Overwrites the
   * residual @p r. False if a stage has no regular Jacobian.
   */
  bool
  solve_by_stages(
    const std::function<std::shared_ptr<SolverCache>(std::size_t column,
                                                     ConstView x)> &linearize,
    const WindowEquation &equation,
    std::size_t first_column,
    ConstView x,
    View r);
} // namespace ParaDiag::internal
