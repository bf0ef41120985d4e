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
    /// A window, whole on every time rank.
    struct Piece
    {
      /// The column of the state after a @p step of the run.
      std::size_t
      column_of(const std::size_t step) const
      {
        return (step - first) * n_stages - 1;
      }

      /// The steps of the run before it, and up to its end.
      std::size_t first = 0, end = 0;
      std::size_t n_stages = 1;

      /// The free state before it, the changes from that, and the boundary
      /// values of all stages.
      Matrix start;
      Solution changes;
      Matrix boundary_values;
    };

    /// Has the windows from a checkpoint up to a step recorded again.
    using Repeat = std::function<void(const Checkpoint &, std::size_t last)>;

    /// It keeps about @p bytes. A step that is taken again must come out the
    /// same to this relative @p tolerance.
    Trajectory(const DofMap &dofs,
               const Grid &grid,
               ConstView initial,
               double bytes,
               double tolerance,
               Repeat repeat);

    void
    record(Solution &solution,
           ConstView boundary_values,
           std::size_t n_stages,
           const History &history,
           const Matrix &leg_velocity) override;

    /// The piece with a @p step, which counts from 1. It lasts until the next
    /// call. Collective.
    const Piece &
    piece_of(std::size_t step);

    /// The full state after a @p step, which may be 0.
    Matrix
    state(std::size_t step);

    /// The full initial state, as it was given.
    const ConstView initial;

    /// The steps that have been taken again.
    std::size_t n_repeated_steps = 0;

  private:
    /// Notes a number for each step of a new @p piece, or throws if that
    /// differs from the one noted.
    void
    compare(const Piece &piece);

    /// Drops one that is no longer needed, or else the one that is missed
    /// least.
    void
    drop_checkpoint(std::size_t present_step);

    const DofMap &dofs;
    const Grid &grid;
    const double room, tolerance;
    const Repeat repeat;

    /// Pieces in a row, and their size.
    std::vector<Piece> pieces;
    double n_bytes = 0;

    /// By the steps before them.
    std::map<std::size_t, std::shared_ptr<const Checkpoint>> checkpoints;
    bool is_repeating = false;

    /// A random vector, and its product with each state.
    const Matrix witness;
    std::vector<double> marks;
  };
} // namespace ParaDiag::internal
