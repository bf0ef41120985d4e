#pragma once

#include "space/direct/direct_solver.h"
#include "space/direct/supernodal_solve.h"

namespace ParaDiag::internal
{
  /**
   * L L^T, or L U without symmetry, for real and complex matrices on CHOLMOD's
   * supernodal analysis, with threads. SuiteSparse has no complex L L^T, its LU
   * solves one column at a time, and MUMPS cannot run on several threads at
   * once.
   *
   * There is no pivoting. None is needed where M and A are definite, and
   * otherwise the growth of the factors tells whether they can be used.
   */
  class SupernodalFactorization
  {
  public:
    /// The @p structure must hold the pattern and its transpose.
    SupernodalFactorization(const Pattern &entries, Supernodes structure);

    /// The factors; null if they have grown too much, or if a real symmetric
    /// matrix is not definite.
    template <typename Number>
    Factors<Number>
    factorize(const Values<Number> &matrix) const;

  private:
    template <typename Number>
    class Elimination;

    /// The update that an earlier supernode (a dense block of the factor's
    /// columns) makes to a later one. It comes from its rows from #first on, of
    /// which #count are columns of the later one.
    struct Contribution
    {
      int source, first, count;
    };

    /// Where an entry of the sparse matrix goes: its index in the pattern, and
    /// its row in the factor.
    struct Place
    {
      int entry, row;
    };

    const Pattern &entries;
    const Supernodes l;
    const SupernodalSolve solves;

    /// The contributions that each supernode receives.
    std::vector<std::vector<Contribution>> contributions;

    /// The matrix's entries that go into L or, without symmetry, into U^T, by
    /// columns.
    struct Triangle
    {
      std::vector<int> starts;
      std::vector<Place> places;
    };
    std::vector<Triangle> sides;
  };
} // namespace ParaDiag::internal
