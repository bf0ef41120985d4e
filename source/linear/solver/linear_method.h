#pragma once

// What a method for linear windows is made from, and declares of itself.

#include "linear/solver/window_solver.h"
#include "linear/verification/calibration.h"

namespace ParaDiag::internal
{
  /// How a method is to use its share of memory_limit: the length of its
  /// windows, and the vectors and factorisations that it may hold.
  struct MemoryPlan
  {
    std::size_t window_length = 0;

    /// The most vectors of a Krylov basis, and the real factorisations that may
    /// be kept. A complex one counts twice.
    std::size_t basis_capacity = 0, n_factorizations = 0;

    /// The least memory with which the method would run, and whether that is
    /// there.
    double bytes_needed = 0;
    bool fits = false;

    /// Whether longer windows have needed too costly a basis.
    bool is_last_resort = false;

    /// Whether the window is a whole run, so that a space may serve the next.
    bool may_keep_space = false;

    /// If the window is too short to pay for a basis, the steps of earlier runs
    /// that do.
    std::size_t credit = 0;
  };

  /// All that a solver for linear windows is constructed from: the matrices,
  /// the scheme, the settings and its share of the memory.
  struct SolverSetup : SolverContext
  {
    MemoryPlan plan;

    /// Fields::magnification(), if the judge is to see fields apart.
    Units
    magnification(const ConstView sizes) const
    {
      return workspace.fields && !run.has_extra_terms &&
                 !lhs.solvers.iterative ?
               workspace.fields->magnification(sizes) :
               Units();
    }
  };

  /// The factorisations, copies of a window and basis vectors that a method
  /// holds at once, from which the memory budget sizes its windows.
  struct MemoryNeeds
  {
    /// What becomes of the factorisations at the frequencies of a circulant.
    enum class Frequencies
    {
      none,
      used_once,
      kept
    };

    /// Other real factorisations, and dense copies of a window.
    double n_factorizations = 0, n_windows = 0;
    Frequencies frequencies = Frequencies::none;

    /// The share of the spare memory that a basis gets.
    double basis_share = 0;

    /// Whether the method takes the steps in turn. It then needs no
    /// Calibration, and gains nothing from long windows.
    bool takes_steps = false;
  };

  /// Describes a method for linear windows: how to make its solver, how much
  /// memory that needs, and what to tell the user if it stalls.
  struct LinearMethod
  {
    std::unique_ptr<WindowSolver> (*make)(const SolverSetup &);
    MemoryNeeds (*needs)(const SolverSettings &, const WindowEquation &);

    /// What a user can do if it stalls.
    const char *remedy;
  };

  template <typename Solver>
  std::unique_ptr<WindowSolver>
  make_solver(const SolverSetup &setup)
  {
    return std::make_unique<Solver>(setup);
  }
} // namespace ParaDiag::internal
