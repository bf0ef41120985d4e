#pragma once

#include "problem/load/load_compression.h"
#include "run/control/controller.h"
#include "run/control/solver_selection.h"

namespace ParaDiag::internal
{
  /// Solves M X B1^T + A X B2^T = F for right-hand sides that are at hand, each
  /// as one window of a fixed length.
  class SingleWindow : private WindowSequence
  {
  public:
    SingleWindow(Workspace &workspace,
                 const WindowOperator &lhs,
                 const SolverSettings &settings,
                 std::size_t n_steps);

    /// X for the right-hand side @p f. Both are dealt out by steps.
    Matrix
    solve(Matrix f);

    /// The choices and the errors of the solves so far.
    Report report;

  private:
    std::size_t
    n_steps_left() const override
    {
      return solution ? 0 : n_steps;
    }

    const Window &
    next_window(std::size_t /*n_steps*/) override
    {
      return window.emplace(Window{*load, n_steps});
    }

    void
    deliver(Solution accepted) override
    {
      solution = std::move(accepted);
    }

    const WindowOperator &lhs;
    const std::size_t n_steps;
    SolverSelection selection;
    Controller controller;
    Judge judge;
    std::optional<GivenLoad> load;
    std::optional<Window> window;
    std::optional<Solution> solution;
  };
} // namespace ParaDiag::internal
