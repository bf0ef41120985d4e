#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  Report
  take_windows(Timeline &timeline, Controller &controller, Judge &judge)
  {
    while (const std::size_t n_left = timeline.n_steps_left())
    {
      timeline.equip(controller);
      const Window &window = timeline.pose(controller.next(n_left));
      Proposal proposal = controller.solve(window, judge);
      const Verdict verdict =
        judge.decide(window, proposal, controller.may_compare(window));
      if (verdict.is_acceptable)
      {
        auto &candidate = std::get<Candidate>(proposal);
        judge.carry(verdict, candidate);
        controller.advance(window, candidate);
        timeline.deliver(std::move(candidate.solution));
      }
      else
        controller.retreat(window, proposal, verdict, judge, timeline);
    }
    return judge.signed_off(controller.report());
  }
} // namespace ParaDiag::internal
