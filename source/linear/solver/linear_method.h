#pragma once

// What a method for linear windows is made from, and declares of itself.

#include "linear/solver/window_solver.h"
#include "linear/verification/calibration.h"

namespace ParaDiag::internal
{
  /// What the memory budget grants a method.
  struct Plan
  {
    std::size_t window_length = 0;

    /// The most vectors of a Krylov basis.
    std::size_t basis_capacity = 0;

    /// A measure of what a solve costs.
    double factorization_bytes = 0;

    /// Whether longer windows have needed too costly a basis.
    bool is_last_resort = false;

    /// Whether the run has a nonlinear term or varying matrices.
    bool has_extra_terms = false;

    /// Whether the window is a whole run, so that a space may serve the next.
    bool may_keep_space = false;

    /// If the window is too short to pay for a basis, the steps of earlier runs
    /// that do.
    std::size_t credit = 0;

    /// About the operations, at the speed of GEMM, of two circulant solves for
    /// so many columns. Projected problems should not take more.
    double
    work_limit(const std::size_t n_columns) const
    {
      constexpr double operations_per_byte = 60;
      constexpr double unnoticeable = 1e9;
      return std::max(unnoticeable, operations_per_byte * factorization_bytes *
                                      static_cast<double>(n_columns));
    }
  };

  /// What a method is made from.
  struct Setup
  {
    Workspace &workspace;
    const WindowOperator &lhs;
    const SolverSettings &settings;
    Plan plan;
    Outlook outlook;

    /// Fields::magnification(), if the judge is to see fields apart.
    std::vector<double>
    magnification(const ConstView sizes) const
    {
      return workspace.fields && !plan.has_extra_terms &&
                 !lhs.solvers.iterative ?
               workspace.fields->magnification(sizes) :
               std::vector<double>();
    }
  };

  /// What a method holds at once, for the memory budget.
  struct Needs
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

  /// All that the rest of the library knows of a Method.
  struct LinearMethod
  {
    std::unique_ptr<WindowSolver> (*make)(const Setup &);
    Needs (*needs)(const SolverSettings &, const WindowEquation &);

    /// What a user can do if it stalls.
    const char *remedy;
  };

  template <typename Solver>
  std::unique_ptr<WindowSolver>
  make_solver(const Setup &setup)
  {
    return std::make_unique<Solver>(setup);
  }
} // namespace ParaDiag::internal
