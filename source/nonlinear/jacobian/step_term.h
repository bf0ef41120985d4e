#pragma once

#include "space/shifted/shifted_solver.h"

namespace ParaDiag::internal
{
  /// The derivative J = dN/du of the term N(t, u) in M u' + A u + N = f, taken
  /// at one state, with the means to solve a step whose A has gained J. With
  /// storage, M has gained that of S.
  class Jacobian
  {
  public:
    virtual ~Jacobian() = default;

    /// The solvers for the pencil of M and A + J.
    virtual SolverCache &
    solvers() = 0;

    /// Adds to the terms @p y what the change @p x makes of them, times a @p
    /// factor.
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

    /// Writes the terms of a @p column of X, laid out as TermWeights has them,
    /// which need not be finite.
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

    /// What the storage is a change from, whose last digits it has lost.
    virtual ConstView
    initial_storage() const
    {
      return {};
    }

    virtual double
    time(std::size_t column) const = 0;
  };
} // namespace ParaDiag::internal
