#pragma once

#include "verification/verifier.h"

#include <paradiag/settings.h>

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
    bool has_forces = false;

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

  /// The method got no further than this, and the estimate does not pass it.
  struct Unverified
  {
    Solution best;
    const char *remedy = "";

    /// False if it was stopped by max_iterations.
    bool has_stalled = true;
  };

  /// The basis has no room for the window, or its Supervisor has stopped it.
  struct BasisTooLarge
  {
    std::size_t dimension = 0;
  };

  /// The same on all ranks. What comes of a failure is the Policy's to decide.
  using Outcome =
    std::variant<Solution, RankTooHigh, BasisTooLarge, Unverified>;

  class WindowSolver
  {
  public:
    virtual ~WindowSolver() = default;

    virtual Outcome
    solve(const Window &window) = 0;
  };

  /// What a method is made from.
  struct Setup
  {
    const WindowOperator &lhs;
    const SolverSettings &settings;
    Plan plan;

    /// The first call factorises M + sigma A, and later ones ignore sigma.
    std::function<const Verifier &(double sigma)> verifier;
  };

  /// Limits the effort that projection spends on a window.
  struct Supervisor
  {
    std::size_t max_rank = std::numeric_limits<int>::max();
    bool reject_noise = false;

    /// Whether to go on from a basis of this dimension, whose residual has yet
    /// to reach the goal; the same on all ranks.
    std::function<bool(std::size_t dimension,
                       std::size_t rank,
                       double residual,
                       double goal)>
      is_worthwhile;
  };

  /// @p accuracy is what an iterative solver aims at in each step.
  std::unique_ptr<WindowSolver>
  make_sequential(const WindowOperator &lhs, double accuracy = 0);
  std::unique_ptr<WindowSolver>
  make_projection(const Setup &setup, const Supervisor &supervisor);
  std::unique_ptr<WindowSolver>
  make_interpolation(const Setup &setup);
  std::unique_ptr<WindowSolver>
  make_low_rank_update(const Setup &setup);
  std::unique_ptr<WindowSolver>
  make_gmres(const Setup &setup);
  std::unique_ptr<WindowSolver>
  make_stationary(const Setup &setup);

  /// The iterations of GMRES between two restarts, each of which holds a
  /// window.
  unsigned int
  gmres_cycle_length(const SolverSettings &settings);
} // namespace ParaDiag::internal
