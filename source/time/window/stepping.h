#pragma once

#include "base/parallel/grid.h"
#include "time/schemes/symbol.h"
#include "time/window/stage_solver.h"

namespace ParaDiag::internal
{
  /// Solves M X B1^T + A X B2^T = F one step after the other, by forward
  /// substitution in time, for the real problem and for projected ones.
  class Stepping
  {
  public:
    /// An iterative solver may stop at the relative residual @p accuracy.
    Stepping(SolverCache &cache,
             const WindowEquation &equation,
             double accuracy = 0);

    /// Overwrites the right-hand side of the next step with its stages, less
    /// the offset if that has a column.
    using StepSolver = std::function<void(View, ConstView offset)>;

    Stepping(const Pencil &pencil,
             const WindowEquation &equation,
             StepSolver solve_step);

    /// Overwrites the right-hand side @p x of a window with its solution.
    void
    advance(View x);

    /// Advances a window that is dealt out by steps, on which the time ranks
    /// take turns.
    void
    advance(const Grid &grid, View x, std::size_t n_steps);

    /// Advances an equation that is given by differences, by solving for the
    /// second ones. They go to @p accelerations if that has columns.
    void
    advance_by_sums(View x, View accelerations = {});

    /// Follows the solution for a @p load in the first few of @p n_steps steps,
    /// and shows its states to @p observe, some at a time.
    void
    follow(ConstView load,
           std::size_t n_steps,
           const std::function<void(ConstView)> &observe);

  private:
    void
    subtract_recent_states(const Symbol &symbol,
                           void (Pencil::*apply)(ConstView, View) const,
                           View x,
                           std::size_t step);

    /// Whether advance_by_last_load() serves.
    bool
    may_reuse_load() const;

    /// Advances a theta scheme with one product a step, not two. The last
    /// step's own equation gives A times its state.
    void
    advance_by_last_load(View x);

    const Pencil &pencil;
    const WindowEquation &equation;
    const StepSolver solve_step;
    Matrix combination, image;

    /// Whether the steps are linear, and solved up to rounding.
    bool is_direct = false;
  };

  /// A solver for the diagonal block of the @p equation.
  StageSolver
  step_solver(SolverCache &cache,
              const WindowEquation &equation,
              double accuracy);

  /// Stepping::advance() on a pencil that is used once.
  void
  advance(const Pencil &pencil, const WindowEquation &equation, View x);

  /// Adds to @p y the terms of the equation in earlier @p states, which end @p
  /// gap + 1 steps before y.
  void
  add_history(const Pencil &pencil,
              const WindowEquation &equation,
              double factor,
              ConstView states,
              View y,
              std::size_t gap = 0);
} // namespace ParaDiag::internal
