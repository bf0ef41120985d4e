#ifndef PARADIAG_REPORT_H
#define PARADIAG_REPORT_H

#include <paradiag/settings.h>

#include <cstddef>
#include <iosfwd>
#include <string>
#include <vector>

namespace ParaDiag
{
  /// What a solve did. Counts cover all time ranks; times are this rank's.
  struct Report
  {
    /// Wall-clock seconds by phase. The phases add up to #total.
    struct Times
    {
      /// Applying constraints, ordering the unknowns, planning.
      double setup = 0;
      /// Evaluating and compressing loads and boundary values, callbacks
      /// included.
      double forcing = 0;
      /// Factorisations other than those of the frequencies.
      double factorization = 0;
      /// Factorising and solving at the frequencies of a circulant.
      double frequencies = 0;
      /// Fourier transforms and the transposes around them.
      double transforms = 0;
      /// Building Krylov spaces and solving in them.
      double krylov = 0;
      /// Sequential steps.
      double stepping = 0;
      /// Residuals and error estimates.
      double verification = 0;
      /// Forming and delivering the steps, the callback included.
      double output = 0;
      /// The whole solve.
      double total = 0;
    };

    /// The method that took most steps. A named method keeps its name where
    /// plain steps took over.
    Method method = Method::automatic;

    /// Why Method::automatic chose as it did; empty if a method was named.
    std::string reason;

    /**
     * The Frobenius norm of the residual over that of the right-hand side, in
     * the worst window. `sequential` estimates it from random combinations of
     * steps; `projection` does so for the part that rounding causes and, in a
     * basis that is reused often, estimates all of it from weighted rows. For
     * Parareal it is the relative sum of the jumps.
     */
    double residual = 0;

    /// The number of windows.
    unsigned int n_windows = 0;

    /// Sparse factorisations computed. Those kept from an earlier solve do not
    /// count.
    std::size_t n_factorizations = 0;

    /// Right-hand sides solved with them.
    std::size_t n_solves = 0;

    /**
     * Iterations in the worst window: of `gmres` or `stationary`, block
     * extensions of a Krylov space, or the points d of `interpolation`. In a
     * nonlinear run or Parareal, those of the outer iteration.
     */
    unsigned int n_iterations = 0;

    /// The dimension of the largest Krylov space in space.
    std::size_t basis_size = 0;

    /// The same in time, for `low_rank_update`.
    std::size_t time_basis_size = 0;

    /// The largest rank of the forcing (`projection`) or the correction
    /// (`low_rank_update`).
    std::size_t rank = 0;

    /// Where the time went.
    Times time;

    /**
     * The estimated distance from sequential stepping, relative to the smaller
     * of the largest state and the largest change from the initial one. It
     * usually errs on the high side, and is zero for `sequential` in a linear
     * run. In a nonlinear one it includes the growth of earlier errors, up to
     * about one. For an adaptive scheme, the distance is from the exact
     * solution.
     */
    double error = 0;

    /// Whether a window was accepted because rounding allows no better, so that
    /// the tolerance did not set #error.
    bool limited_by_rounding = false;

    /// What the matrices were taken for: raw, condensed, or one of each. Empty
    /// for a Pencil.
    std::string matrices;

    /// What else a user should know, such as that a Caputo run lost its memory.
    std::vector<std::string> notes;

    /// The steps taken. For an adaptive scheme they are those of its last pass,
    /// or the spans of time in which it has a closed solution.
    std::size_t n_steps = 0;

    /// The states at which the nonlinear terms were evaluated, or the calls of
    /// Parareal::fine_propagator.
    std::size_t n_evaluations = 0;

    /// The states at which their Jacobians were taken.
    std::size_t n_jacobians = 0;

    /// The solver for the sparse matrices; Backend::automatic only where the
    /// user's own Pencil or operators solve, or no unknown is free.
    Backend backend = Backend::automatic;

    /// Whether TimeStepper::should_stop, stop_at() or request_stop() has ended
    /// the run.
    bool stopped = false;

    /// The time of the state that was returned.
    double final_time = 0;
  };

  /// Prints @p report in a few lines.
  std::ostream &
  operator<<(std::ostream &out, const Report &report);
} // namespace ParaDiag

#endif
