#pragma once

// What a solver returns. It says nothing about whether X is good enough.

#include "linear/verification/error_estimator.h"

namespace ParaDiag::internal
{
  /// The norms of the residual F - M X B1^T - A X B2^T of a window that was
  /// solved at once, with what it takes to turn them into a relative error.
  struct WindowResidual
  {
    const ErrorEstimator *estimator = nullptr;
    Defects defects{};
    StepNorms norms{};

    /// The Frobenius norm of the right-hand side.
    double load_norm = 0;

    /// Whether the estimator has a Jacobian in place of the true terms, which
    /// holds only within the window and may be wrong.
    bool is_linearized = false;

    /// What the solver's last improvement changed in X, relatively, where the
    /// estimator has only the mean of a varying matrix.
    double last_change = 0;
  };

  /// The errors that Newton's iteration has left in steps that were taken in
  /// turn, in the units of the state, with the sizes they are relative to.
  struct StepDefects
  {
    /// The largest of any step.
    Norms largest{};

    /// The largest state and change up to the end of the window.
    PeakNorms peaks{};

    /// The relative residual, for the Report.
    double residual = 0;

    /// Whether rounding has stopped a step short, whose defect is left out.
    bool is_rounded = false;

    /// How many such defects may add up in the run.
    double accumulation = 1;
  };

  using Residual = std::variant<StepDefects, WindowResidual>;

  class Jacobian;

  /// A Jacobian, which may be null, and the step of a window from which a
  /// solver has used it.
  struct JacobianUse
  {
    std::size_t first_step = 0;
    std::shared_ptr<Jacobian> jacobian;
  };

  /// What a nonlinear solver leaves for the transport of errors through its
  /// window: the residual, which adds to them, and its Jacobians.
  struct ResidualAndJacobian
  {
    /// The residual or something like it, whole on every time rank.
    Solution residual;

    /// The last Jacobians of the solver, at least one, and the sigma of an M +
    /// sigma (A + J) that it has factorised with the last, or 0.
    std::vector<JacobianUse> jacobians;
    double sigma = 0;

    /// The steps at which the terms have changed abruptly, if that is known.
    std::vector<bool> is_abrupt{};

    /// For some of the first steps, what their residual moves them by, which
    /// the solver has found anyway. Empty for the others.
    std::vector<Matrix> defects{};
  };

  /// The solution X that a solver proposes for a window, with its residual.
  struct Candidate
  {
    Solution solution;
    Residual residual;

    /// Whether max_iterations has stopped a solver that was still gaining.
    bool is_cut_short = false;

    /// Whether a longer window would cost less for each step.
    bool was_easy = false;

    std::optional<ResidualAndJacobian> linearized{};
  };

  /// Why a solver has no solution to propose for a window.
  struct Failure
  {
    enum class Cause
    {
      /// The load has too many spatial patterns for #count vectors.
      rank_too_high,
      /// The basis has no room, at #count vectors.
      basis_full,
      /// The EffortLimit has stopped a basis of #count vectors.
      basis_too_costly,
      /// The EffortLimit has stopped an iteration.
      too_slow,
      /// Newton's iteration on the window does not converge.
      diverged,
      /// The step to #time still has this #residual after #count iterations.
      step_unsolved,
      /// The same, and no Jacobian was there to help.
      step_unsolved_without_jacobian,
      /// A coefficient changes too much after the first #count steps.
      too_varied,
      /// Plain steps have left the range of double.
      overflow,
      /// A part of the solver has thrown NoConvergence.
      exception
    };

    Cause cause;
    std::size_t count = 0;
    double residual = infinity;
    double time = 0;
  };

  /// All ranks get the same alternative, and the same cause.
  using Proposal = std::variant<Candidate, Failure>;
} // namespace ParaDiag::internal
