#pragma once

#include "problem/laws/law_tables.h"
#include "problem/unknowns/dof_map.h"

namespace ParaDiag::internal
{
  /// The integrals of several laws, as one function from the user's vectors to
  /// the free unknowns. It works on the slots of all their patches. All
  /// functions are collective in space.
  class LawSum
  {
  public:
    LawSum(const std::vector<std::shared_ptr<const LawTerm>> &laws,
           const DofMap &dofs);

    /// Writes the integrals for each column of @p u, at its entry of the @p
    /// times, to the slots.
    Matrix
    integrals(const std::vector<double> &times, ConstView u_by_slots) const;

    /// Their Jacobian on the slots, for one such column.
    SparseMatrix
    slot_jacobian(double t, ConstView by_slots) const;

    /// The Jacobian on the free unknowns, for the full @p u.
    SparseMatrix
    jacobian(double t, ConstView u) const;

    /// Whether the laws have one component, and whether their Jacobian is
    /// symmetric whatever they are.
    bool
    is_scalar() const;
    bool
    is_symmetric() const;

    /// To the slots from a full vector and from a change of the free unknowns,
    /// and from the slots to the rows of those.
    SparseMatrix to_slots, from_free, from_slots;

  private:
    /// A patch of one of the laws, and its place among all slots.
    struct Part
    {
      const LawTerm &law;
      const Patch &patch;
      std::size_t first_slot;
    };

    const std::vector<std::shared_ptr<const LawTerm>> &laws;
    const Communicator &space;
    std::vector<Part> parts;
  };
} // namespace ParaDiag::internal
