#ifndef PARADIAG_METHODS_METHODS_H
#define PARADIAG_METHODS_METHODS_H

#include "window/window.h"

namespace ParaDiag::internal
{
  /// What the memory budget grants a method.
  struct Plan
  {
    std::size_t window_length = 0;

    /// Whether the user chose that length, so that it may not be changed.
    bool length_is_fixed = false;

    /// The most vectors of a Krylov basis.
    std::size_t basis_capacity = 0;
  };

  std::unique_ptr<WindowSolver>
  make_sequential(const Context &context, const Plan &plan);
  std::unique_ptr<WindowSolver>
  make_projection(const Context &context, const Plan &plan);
  std::unique_ptr<WindowSolver>
  make_interpolation(const Context &context, const Plan &plan);
  std::unique_ptr<WindowSolver>
  make_low_rank_update(const Context &context, const Plan &plan);
  std::unique_ptr<WindowSolver>
  make_gmres(const Context &context, const Plan &plan);
  std::unique_ptr<WindowSolver>
  make_stationary(const Context &context, const Plan &plan);

  /// The iterations of GMRES between two restarts, each of which holds a
  /// window.
  unsigned int
  gmres_cycle_length(const SolverSettings &settings);
} // namespace ParaDiag::internal

#endif
