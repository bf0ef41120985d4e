#pragma once

#include "problem/states/solved_window.h"

namespace ParaDiag::internal
{
  /// All steps since an initial state, as a Caputo derivative needs them.
  /// Copies share them.
  struct LongMemory
  {
    /// The steps of one past window, as changes from the initial state, for the
    /// memory of a Caputo derivative: dense and shared out by rows, or in
    /// factors.
    struct StoredWindow
    {
      Matrix by_rows;
      std::optional<LowRank> factors;
      Matrix boundary_values;
    };

    /// The full initial state. A multistep scheme that is resumed has its
    /// earlier states before that, as further columns.
    std::shared_ptr<const Matrix> origin;
    std::vector<std::shared_ptr<const StoredWindow>> windows;
    std::size_t n_steps = 0;
  };

  /// The last state of a run, with the earlier ones that the scheme looks back
  /// to. The next window starts from it.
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

    void
    append(SolvedWindow window);

    /// The steps taken in this run.
    std::size_t
    n_steps() const
    {
      return n_taken;
    }

    /// The full state @p back steps before the last, as far as the scheme looks
    /// back.
    Matrix
    full_state(std::size_t back) const;

    /// The free part of the last state, and its change during the run.
    Matrix state, change;

    /// The last few states, less the last one.
    Matrix recent;

    /// The boundary values of the last state, and those of as many steps as the
    /// equation looks back to.
    Matrix last_boundary_values, boundary_values;

    PeakNorms peaks;

    /// The full velocity and, where it is needed, the acceleration of the last
    /// state. No columns unless they are known.
    Matrix motion;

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
