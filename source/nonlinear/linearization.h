#pragma once

#include "backends/sparse_pencil.h"
#include "policy/workspace.h"
#include "problem/forces.h"

namespace ParaDiag::internal
{
  /// The pencil that the methods see when A has gained a derivative J of the
  /// Forces, or none.
  class Linearization
  {
  public:
    /// What all those of a run share.
    struct Origin
    {
      /// Of the pencil without J, doubled if there is a damping matrix.
      Workspace &workspace;
      const WindowOperator &lhs;
      const DofMap &dofs;
      const SchemeRules &rules;
      const Settings &settings;

      /// The last family that was made, whose analysis the next may share.
      std::shared_ptr<const MatrixFamily> relative = dofs.family;

      /// Of those that have ended.
      std::size_t n_factorizations = 0, n_solves = 0;
    };

    Linearization(Origin &origin,
                  std::optional<SparseMatrix> given,
                  const Grid &grid);
    Linearization(const Linearization &) = delete;
    Linearization &
    operator=(const Linearization &) = delete;
    ~Linearization();

    Workspace &
    workspace()
    {
      return damped ? damped->workspace : own ? *own : origin.workspace;
    }

    /// y += factor * J x, in the rows on which the Forces act.
    void
    add_product(double factor, ConstView x, View y) const;

    const std::optional<SparseMatrix> derivative;

  private:
    Origin &origin;
    std::optional<SparsePencil> pencil;
    std::optional<Workspace> own;
    std::optional<DampedWorkspace> damped;
  };
} // namespace ParaDiag::internal
