#pragma once

#include "base/linalg/dense.h"
#include "nonlinear/jacobian/step_term.h"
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
} // namespace ParaDiag::internal
