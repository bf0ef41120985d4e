#pragma once

#include "base/parallel/pool.h"
#include "problem/laws/law_sum.h"
#include "problem/unknowns/condensed_system.h"

namespace ParaDiag::internal
{
  /// The user's N(t, u) or S(t, u) on the free unknowns: a callback, laws, or
  /// both.
  class StateFunction
  {
  public:
    /// N stands beside A u, and S beside M u, as the @p term says. Collective
    /// in space.
    StateFunction(const Problem &problem,
                  Term term,
                  const CondensedSystem &dofs);

    bool
    exists() const
    {
      return given.exists();
    }

    /// Whether there is a Jacobian for some part of it.
    bool
    has_jacobian() const
    {
      return given.jacobian || (laws && dofs.has_matrices());
    }

    /// Whether its callback has none.
    bool
    lacks_jacobian() const
    {
      return given.make_caller && !given.jacobian;
    }

    /// What messages call it.
    std::string
    name() const;

    /// Writes its value for each full column of @p u at its entry of the @p
    /// times, which need not come out finite. Collective in space.
    void
    evaluate(const std::vector<double> &times,
             ConstView u,
             View y,
             bool is_concurrent) const;

    /**
     * Its derivative, as far as that is known and finite. That of the laws is
     * made symmetric where this will hardly slow an iteration with M + @p sigma
     * (A + J). The time ranks of @p ranks must agree.
     */
    std::optional<SparseMatrix>
    jacobian(double t, ConstView u, double sigma, const Grid &ranks) const;

    const Problem::StateFunction &given;
    std::optional<LawSum> laws;

  private:
    const char *
    callback_name() const
    {
      return term == mass_term ? "storage_term" : "nonlinear_term";
    }

    SparseMatrix
    preferring_symmetry(SparseMatrix exact, double sigma) const;

    const Term term;
    const CondensedSystem &dofs;
    const Communicator &space = dofs.rows().communicator();
    mutable Pool<Problem::StateFunction::Caller> callers;
  };

  /// What the laws of the @p problem take on this rank: their tables, and the
  /// vectors of an evaluation.
  std::size_t
  law_bytes(const Problem &problem);
} // namespace ParaDiag::internal
