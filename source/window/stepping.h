#pragma once

#include "schemes/symbol.h"
#include "window/stage_solver.h"

namespace ParaDiag::internal
{
  /// Forward substitution in time, for the real problem and for projected ones.
  class Stepping
  {
  public:
    Stepping(SolverCache &cache, const WindowEquation &equation);

    /// Overwrites the right-hand side @p x of a window with its solution.
    void
    advance(View x);

  private:
    void
    subtract_recent_states(const Symbol &symbol,
                           void (Pencil::*apply)(ConstView, View) const,
                           View x,
                           std::size_t step);

    const Pencil &pencil;
    const WindowEquation &equation;
    StageSolver stages;
    Matrix combination, image;
  };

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
