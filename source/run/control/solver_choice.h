#pragma once

#include "linear/solver/window_solver.h"

namespace ParaDiag::internal
{
  class IterationBudget;

  /// A solver that the Controller may use: its factory, the lengths of its
  /// windows and the limit on its effort.
  struct SolverChoice
  {
    /// The Method in the Report and in messages.
    Method method = Method::sequential;

    /// Is called before the first window, and again after each retreat that
    /// leaves the solver stale.
    std::function<std::unique_ptr<WindowSolver>()> make{};

    /// The steps of the next window, and their bounds.
    std::size_t length = 0, shortest = length, longest = length;

    /// The most steps of a window that may be compared with plain steps.
    std::size_t longest_comparison = 0;

    /// The limit for a window of so many steps.
    std::function<EffortLimit(std::size_t)> effort_limit =
      [](std::size_t /*n_steps*/) { return EffortLimit(); };

    /// Whether it iterates on a nonlinear window. What stops it may pass, so it
    /// only pauses, while the last choice of the list takes the steps.
    bool is_iteration = false;
  };

  /// The solvers for one kind of problem, in the order in which they are tried.
  struct SolverList
  {
    /// Is asked when its turn comes, and told whether the choice before was
    /// given up for its cost. It may decline.
    using Offer =
      std::function<std::optional<SolverChoice>(bool was_too_costly)>;
    std::vector<Offer> offers;

    /// The solver for the first steps, if another rule takes them, and their
    /// number.
    std::optional<SolverChoice> start{};
    std::size_t n_start_steps = 0;

    /// Why `automatic` has left better solvers out.
    std::string reason{};

    /// Whether the WindowSequence has another way if all offers fail.
    bool may_run_out = false;

    /// What limits the choices that iterate; null if the user has asked for
    /// them.
    IterationBudget *budget = nullptr;

    /// Whether a longer window costs less for each step. The basis of a wave
    /// grows with it.
    bool favours_long_windows = true;

    /// For `automatic`: whether a window of so many steps can beat the last
    /// choice.
    std::function<bool(std::size_t)> may_pay = [](std::size_t /*n_steps*/)
    { return true; };

    /// Whether the steps are Newton's.
    bool has_terms = false;
  };
} // namespace ParaDiag::internal
