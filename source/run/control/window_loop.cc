#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  Report
  take_windows(WindowSequence &windows, Controller &controller, Judge &judge)
  {
    while (const std::size_t n_left = windows.n_steps_left())
    {
      windows.select_solvers(controller);
      const Window &window = windows.next_window(controller.next(n_left));
      Proposal proposal = controller.solve(window, judge);
      const Verdict verdict =
        judge.decide(window, proposal, controller.may_compare(window));
      if (verdict.is_acceptable)
      {
        auto &candidate = std::get<Candidate>(proposal);
        judge.carry(verdict, candidate);
        controller.advance(window, candidate);
        windows.deliver(std::move(candidate.solution));
      }
      else
        controller.retreat(window, proposal, verdict, judge, windows);
    }
    return judge.complete_report(controller.report());
  }
} // namespace ParaDiag::internal
