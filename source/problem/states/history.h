#pragma once

#include "problem/unknowns/dof_map.h"

namespace ParaDiag::internal
{
  /// All steps since an initial state. Copies share them.
  struct LongMemory
  {
    /// The changes of a window from that state: by rows, or in factors.
    struct Past
    {
      Matrix by_rows;
      std::optional<LowRank> factors;
      Matrix boundary_values;
    };

    /// The full initial state.
    std::shared_ptr<const Matrix> origin;
    std::vector<std::shared_ptr<const Past>> windows;
    std::size_t n_steps = 0;
  };

  /// The states so far, as far as later steps need them.
  class History
  {
  public:
    /// @p u is the full initial state, and @p equation that of the main rule.
    /// The run continues @p earlier, unless that is empty.
    History(const DofMap &dofs,
            const Grid &grid,
            ConstView u,
            const WindowEquation &equation,
            LongMemory earlier);

    History(const History &other);

    /// Adds a window whose steps have @p n_stages columns, and the given
    /// boundary values at their ends.
    void
    append(Solution solution,
           ConstView new_boundary_values,
           std::size_t n_stages);

    /// The steps taken in this run.
    std::size_t
    n_steps() const
    {
      return n_taken;
    }

    /// The full state @p back steps before the last, which is 0 or 1.
    Matrix
    full_state(std::size_t back) const;

    /// The free part of the last state, and its change during the run.
    Matrix state, change;

    /// The last few states, less the last one.
    Matrix recent;

    /// The boundary values of the last state, and those of as many steps as the
    /// equation looks back to.
    Matrix last_boundary_values, boundary_values;

    Extent extent;

    /// Counts every step, but holds them only if the equation needs them.
    LongMemory memory;

  private:
    void
    remember(Solution solution, ConstView new_boundary_values);

    const DofMap &dofs;
    const Grid &grid;
    const ConstView initial;
    const bool keeps_all;
    const std::size_t depth;
    std::size_t n_taken = 0;
  };
} // namespace ParaDiag::internal
