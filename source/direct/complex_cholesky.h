#pragma once

#include "direct/direct_solver.h"
#include "direct/supernodal_solve.h"

namespace ParaDiag::internal
{
  /**
   * L L^T for complex symmetric matrices, on CHOLMOD's supernodal analysis.
   * SuiteSparse has only LU for them, at twice the work, and MUMPS cannot run
   * on several threads at once.
   *
   * There is no pivoting. None is needed where M and A are definite, and
   * otherwise the growth of L tells whether the result can be used.
   */
  class ComplexCholesky
  {
  public:
    ComplexCholesky(const Pattern &entries, const Supernodes &structure);

    /// Null if the factor has grown too much.
    Factors<Complex>
    factorize(const Values<Complex> &matrix) const;

  private:
    /// Subtracts from each supernode what the earlier ones contribute, and
    /// factorises it.
    void
    eliminate(Complex *values) const;

    /// Whether the rows of L are small enough for the rounding errors to be
    /// those of a stable method.
    bool
    is_stable(const Complex *values, const Values<Complex> &matrix) const;

    const Pattern &entries;
    const Supernodes l;
    std::vector<int> supernode_of;

    /// Pairs of an entry of the pencil and its place in the factor.
    std::vector<std::pair<int, int>> places;
  };
} // namespace ParaDiag::internal
