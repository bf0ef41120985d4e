#pragma once

#include "problem/unknowns/dof_map.h"

namespace ParaDiag::internal
{
  /// A window that has been accepted, with all that it takes to form the user's
  /// vectors of its steps. Steps count from 1, in the whole run.
  struct SolvedWindow
  {
    std::size_t
    n_steps() const
    {
      return end - first;
    }

    /// The column of the state after a @p step.
    std::size_t
    column_of(const std::size_t step) const
    {
      return (step - first) * n_stages - 1;
    }

    /// The full state after a @p step. Collective.
    Matrix
    full_state(std::size_t step) const;

    /// The motion after a @p step, from the full state @p before the window.
    /// Collective.
    Matrix
    motion_after(std::size_t step,
                 ConstView before,
                 const Kinematics &kinematics) const;

    /// What the @p rows make of the free changes of all stages, on all time
    /// ranks. They are given a block of vectors.
    Matrix
    observed(const std::function<Matrix(ConstView)> &rows) const;

    /// Drops the steps after this @p step. Collective.
    void
    truncate(std::size_t step);

    /// Hands @p take the full states after some of this time rank's @p steps,
    /// with an error of up to @p loss in the scale of the promise.
    void
    reconstruct(
      const std::vector<std::size_t> &steps,
      double loss,
      const std::function<void(std::size_t step, ConstView u)> &take) const;

    const DofMap &dofs;

    /// The ranks that dense #changes are dealt out to.
    Grid grid;

    /// The steps of the run before it, and up to its end.
    std::size_t first = 0, end = 0;
    std::size_t n_stages = 1;

    /// The free state before it, the changes from that, and the boundary values
    /// of all stages.
    Matrix start;
    Solution changes;
    Matrix boundary_values;

    /// The History::motion before it, if that is known.
    Matrix motion{};
  };
} // namespace ParaDiag::internal
