#pragma once

#include "linear/verification/judge.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// Tells a solver when to give a window up as too costly. All ranks get the
  /// same answers. By default it allows anything.
  struct EffortLimit
  {
    /// The most spatial patterns of a load, and Compression::reject_noise.
    std::size_t max_rank = std::numeric_limits<int>::max();
    bool reject_noise = false;

    /// Whether another solver takes over if this one gives up, and has use for
    /// its compressed load.
    bool keeps_load = false;

    /// How far a growing basis has got: its size, the rank of its load, and the
    /// residual that has yet to reach the goal.
    struct Progress
    {
      const ShiftInvert &op;
      std::size_t dimension, rank;
      double residual, goal;
    };

    /// Whether to go on with a basis.
    std::function<bool(const Progress &)> allows_basis =
      [](const Progress & /*progress*/) { return true; };

    /// Whether to go on with an outer iteration that is forecast to need so
    /// many more rounds.
    std::function<bool(double)> allows_iteration = [](double /*n_rounds*/)
    { return true; };
  };

  /// The stopping rule for a linear solve inside an inexact Newton iteration.
  struct ResidualReduction
  {
    /// It will do to leave this share of a residual of this Frobenius norm or,
    /// if that is infinite, of the first one.
    double share = 0;
    double known_residual = infinity;

    /// Whether this is expected to be the last solve of the window.
    bool is_last = false;
  };

  /// What a solver is told beside its window: when to stop, and a guess.
  struct Request
  {
    const Judge &judge;
    const EffortLimit &effort_limit;

    /// Optional: the last solution of this window, for another load. Of factors
    /// only the directions count, so those may be of the window before.
    const Solution *guess = nullptr;

    /// A solver may stop at this instead of the judge's goal. Its residual then
    /// has only the estimator, and its factors last only until the next solve.
    std::optional<ResidualReduction> reduction{};
  };

  /// The interface of every solver: it proposes the X of a window of steps.
  class WindowSolver
  {
  public:
    virtual ~WindowSolver() = default;

    virtual Proposal
    solve(const Window &window, const Request &request) = 0;

    /// After a rejection with this verdict: changes what may have caused it,
    /// such as a basis from an earlier run. True if the window is then worth
    /// another try.
    virtual bool
    recover(const Window & /*window*/, const Verdict & /*verdict*/)
    {
      return false;
    }
  };
} // namespace ParaDiag::internal
