#include "run/control/single_window.h"

#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  SingleWindow::SingleWindow(Workspace &workspace,
                             const WindowOperator &lhs,
                             const SolverSettings &settings,
                             const std::size_t n_steps)
    : lhs(lhs)
    , n_steps(n_steps)
    , selection({workspace, lhs, settings, {n_steps, 0, n_steps}})
    , controller(lhs.grid, settings.method)
    , judge(settings.tolerance)
  {
    controller.adopt(selection.list());
  }

  Matrix
  SingleWindow::solve(Matrix f)
  {
    load.emplace(lhs.grid, std::move(f), n_steps, lhs.equation.n_stages());
    report = take_windows(*this, controller, judge);
    report.n_steps = n_steps;
    return expanded(lhs.grid, *std::exchange(solution, std::nullopt),
                    lhs.equation.n_stages());
  }
} // namespace ParaDiag::internal
