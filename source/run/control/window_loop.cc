#include "run/control/window_loop.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The solution of the next window, if that is accepted.
    std::optional<Solution>
    try_window(WindowSequence &windows, Controller &controller, Judge &judge)
    {
      windows.select_solvers(controller);
      const Window &window = windows.next_window(
        controller.next(windows.n_steps_left(), windows.most_steps()));
      Proposal proposal = controller.solve(window, judge);
      auto *const candidate = std::get_if<Candidate>(&proposal);
      if (candidate != nullptr && !windows.admits(*candidate))
        return std::nullopt;
      const Verdict verdict =
        judge.decide(window, proposal, controller.may_compare(window));
      if (candidate == nullptr || !verdict.is_acceptable)
      {
        controller.retreat(window, proposal, verdict, judge, windows);
        return std::nullopt;
      }
      judge.carry(verdict, *candidate);
      controller.advance(window, *candidate);
      return std::move(candidate->solution);
    }
  } // namespace

  Report
  take_windows(WindowSequence &windows, Controller &controller, Judge &judge)
  {
    while (windows.n_steps_left() > 0)
      if (std::optional<Solution> solution;
          windows.attempt(
            controller,
            [&] { solution = try_window(windows, controller, judge); }) &&
          solution)
        windows.deliver(std::move(*solution));
    return judge.complete_report(controller.report());
  }
} // namespace ParaDiag::internal
