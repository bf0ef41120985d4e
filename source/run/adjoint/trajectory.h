#pragma once

#include "run/forward/forward_run.h"

#include <map>

namespace ParaDiag::internal
{
  /**
   * The steps of a forward run, for an adjoint that reads them backwards. It
   * keeps the windows as they come, in factors or dense. If they do not all
   * fit, it keeps checkpoints, and has the windows taken again from those.
   */
  class Trajectory : public Recorder
  {
  public:
    /// Has the windows from a checkpoint up to a step recorded again.
    using Repeat = std::function<void(const History &, std::size_t last)>;

    /// It keeps about @p bytes. A step that is taken again must come out the
    /// same to this relative @p tolerance.
    Trajectory(const DofMap &dofs,
               const Grid &grid,
               const State &initial,
               double bytes,
               double tolerance,
               Repeat repeat);

    void
    record(SolvedWindow &window, const History &history) override;

    /// The window, whole on every time rank, with a @p step, which counts
    /// from 1. It lasts until the next call. Collective.
    const SolvedWindow &
    piece_of(std::size_t step);

    /// The full state after a @p step, which may be 0.
    Matrix
    state(std::size_t step);

    /// The full initial state, as it was given.
    const State &initial;

    /// The steps that have been taken again.
    std::size_t n_repeated_steps = 0;

  private:
    /// Notes a number for each step of a new @p piece, or throws if that
    /// differs from the one noted.
    void
    compare(const SolvedWindow &piece);

    /// Drops one that is no longer needed, or else the one that is missed
    /// least.
    void
    drop_checkpoint(std::size_t present_step);

    const Grid &grid;
    const double room, tolerance;
    const Repeat repeat;

    /// Pieces in a row, and their size.
    std::vector<SolvedWindow> pieces;
    double n_bytes = 0;

    /// By the steps before them.
    std::map<std::size_t, std::shared_ptr<const History>> checkpoints;
    bool is_repeating = false;

    /// A random vector, and its product with each state.
    const Matrix random_combination;
    std::vector<double> marks;
  };
} // namespace ParaDiag::internal
