#pragma once

#include "space/shifted/shifted_solver.h"

namespace ParaDiag::internal
{
  /// The derivative J = dN/du of the term N(t, u) in M u' + A u + N = f, taken
  /// at one state, with the means to solve a step whose A has gained J.
  class Jacobian
  {
  public:
    virtual ~Jacobian() = default;

    /// The solvers for the pencil of M and A + J.
    virtual SolverCache &
    solvers() = 0;

    /// y += factor * J x, in the rows on which the term acts.
    virtual void
    add_product(double factor, ConstView x, View y) const = 0;

    /// The coefficients of the varying matrices at which it was taken.
    Matrix coefficients;
  };

  /// The term N(t, u) in M u' + A u + N = f, as Newton's iteration evaluates
  /// and differentiates it. Its arguments are a stage of a window (a column)
  /// and the change x of the state there.
  class StepTerm
  {
  public:
    virtual ~StepTerm() = default;

    /// Writes the term of a @p column of X, which need not be finite.
    virtual void
    evaluate(std::size_t column, ConstView x, View n) = 0;

    /// Its derivative there; null if there is none.
    virtual std::shared_ptr<Jacobian>
    linearize(std::size_t column, ConstView x) = 0;

    /// Whether a @p jacobian is known to be far too stiff for this @p column.
    /// Its updates would then hide an error.
    virtual bool
    is_too_stiff(const Jacobian & /*jacobian*/, std::size_t /*column*/) const
    {
      return false;
    }

    virtual double
    time(std::size_t column) const = 0;
  };
} // namespace ParaDiag::internal
