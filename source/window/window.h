#ifndef PARADIAG_WINDOW_WINDOW_H
#define PARADIAG_WINDOW_WINDOW_H

// What a method is given, and what it returns.

#include "krylov/spectrum.h"
#include "schemes/symbol.h"
#include "window/phase_clock.h"

#include <optional>

namespace ParaDiag::internal
{
  /// A pencil on a grid of ranks, with what is worth keeping from solve to
  /// solve.
  struct Workspace
  {
    Workspace(const Pencil &pencil, Grid ranks);

    const Pencil &pencil;
    const Grid grid;

    /// The same on all ranks: all rows, the most on one rank, and a
    /// factorisation's bytes.
    const std::size_t n_rows;
    const std::size_t max_local_rows;
    const std::size_t factorization_bytes;

    SolverCache solvers;
    std::optional<Spectrum> spectrum;
  };

  /// What all windows of a run share.
  struct Context
  {
    Workspace &workspace;
    const SolverSettings &settings;
    const WindowEquation &equation;

    /// The steps of the whole run.
    std::size_t n_steps;

    Report &report;
    PhaseClock &clock;

    const Pencil &pencil = workspace.pencil;
    const Grid &grid = workspace.grid;
  };

  /// The size of a state in the two norms in which the answer is guarded.
  struct Magnitude
  {
    double l2 = 0;
    double max = 0;

    void
    include(const Magnitude other)
    {
      l2 = std::max(l2, other.l2);
      max = std::max(max, other.max);
    }
  };

  /// How far a right-hand side may be compressed.
  struct Compression
  {
    /// Of the rows, in the norm in which the tolerance holds.
    std::vector<double> weights;
    double tolerance = 0;
    std::size_t max_rank = 0;

    /// Whether to stop at once if consecutive steps are independent of each
    /// other.
    bool reject_noise = false;
  };

  struct FactoredLoad
  {
    LowRank factors;

    /// A few columns that have, in any norm in space, about the Frobenius norm
    /// of F - factors.
    Matrix dropped;
  };

  /// The right-hand side F of a window.
  class Load
  {
  public:
    virtual ~Load() = default;

    /// By steps.
    virtual Matrix
    dense() const = 0;

    /// The same on all time ranks. Empty if the rank is too high.
    virtual std::optional<FactoredLoad>
    factored(const Compression &compression) const = 0;
  };

  struct Window
  {
    const Load &load;
    std::size_t n_steps = 0;

    /// The steps that follow in the run, during which an error may grow.
    std::size_t n_later_steps = 0;

    /// Of the run before this window.
    Magnitude largest_state;
  };

  /// The verified X of a window: dense by steps, or factored and the same on
  /// all time ranks.
  struct Solution
  {
    Matrix dense;
    std::optional<LowRank> factors;
    double residual = 0;
    Magnitude largest_state;
  };

  class WindowSolver
  {
  public:
    virtual ~WindowSolver() = default;

    /// The length of the windows that it wants now.
    virtual std::size_t
    window_length() const = 0;

    /// Empty if it has changed its mind about window_length(), and wants to be
    /// asked again.
    virtual std::optional<Solution>
    solve(const Window &window) = 0;
  };

  /// M X B1^T + A X B2^T for a window of @p n_steps, by steps.
  Matrix
  apply_window(const Context &context, ConstView x, std::size_t n_steps);

  /// The states of the last @p count steps of a dense window, on all time
  /// ranks.
  Matrix
  last_states(const Grid &grid,
              ConstView x,
              std::size_t n_stages,
              std::size_t n_steps,
              std::size_t count);

  Magnitude
  magnitude_of(const Communicator &space, ConstView vector);
} // namespace ParaDiag::internal

#endif
