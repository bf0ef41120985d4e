#include "run/control/controller.h"

#include "base/settings/message.h"
#include "run/control/failure_messages.h"
#include "run/control/iteration_budget.h"

namespace ParaDiag::internal
{
  namespace
  {
    using Cause = Failure::Cause;

    /// The plain steps that `automatic` counts before an iteration, and those
    /// of its first pause.
    constexpr std::size_t n_counted_steps = 32;
    constexpr std::size_t first_pause = 256;

    /// A piece between two jumps of a coefficient that is shorter goes to plain
    /// steps.
    constexpr std::size_t shortest_piece = 32;

    /// Each pause is this much longer than the last.
    constexpr std::size_t pause_growth = 4;

    bool
    is_for_room(const Cause cause)
    {
      return cause == Cause::rank_too_high || cause == Cause::basis_full;
    }

    bool
    may_shorter_window_help(const SolverChoice &choice,
                            const Proposal &proposal,
                            const Verdict &verdict)
    {
      // A shorter window has room for the comparison with plain steps.
      if (const auto *const candidate = std::get_if<Candidate>(&proposal))
        return !candidate->is_cut_short && !verdict.is_measured;
      const Cause cause = std::get<Failure>(proposal).cause;
      return is_for_room(cause) || cause == Cause::diverged ||
             (cause == Cause::exception && choice.is_iteration);
    }
  } // namespace

  Controller::Controller(const Grid &grid, const Method method)
    : grid(grid)
    , asked(method)
  {
  }

  void
  Controller::adopt(SolverList given)
  {
    list = std::move(given);
    if (!needs_steps)
      summary.reason = list.reason;
    begin();
  }

  void
  Controller::drop_solvers()
  {
    start.reset();
    current.reset();
    fallback.reset();
  }

  void
  Controller::begin()
  {
    if (list.start)
      start = {*list.start};
    n_start_steps = list.n_start_steps;
    n_waiting = n_even_steps = 0;
    n_offered = needs_steps ? list.offers.size() - 1 : 0;
    open_next(true);
    if (!needs_steps)
      return;
    // A window holds changes, so an unknown that dies away in it would lose
    // digits.
    if (needs_single_steps)
      current->choice.length = 1;
    n_waiting = std::numeric_limits<std::size_t>::max();
    fallback = {current->choice};
  }

  bool
  Controller::open_next(const bool was_too_costly)
  {
    while (n_offered < list.offers.size())
      if (std::optional<SolverChoice> choice =
            list.offers[n_offered++](was_too_costly))
      {
        summary.method = is_automatic ? choice->method : asked;
        if (is_automatic && choice->method == Method::interpolation)
          summary.reason +=
            ", and the workers factorise the frequencies sooner than one steps";
        fallback.reset();
        if (choice->is_iteration)
        {
          n_waiting = is_automatic && list.budget->counts_steps_first() ?
                        n_counted_steps :
                        0;
          n_to_wait =
            !is_automatic ?
              1 :
              first_pause * (list.favours_long_windows ? 1 : pause_growth);
        }
        current = {std::move(*choice)};
        return true;
      }
    return false;
  }

  std::size_t
  Controller::next(const std::size_t n_steps_left, const std::size_t most_steps)
  {
    is_limited = !start && n_waiting == 0 &&
                 current->choice.method != Method::sequential &&
                 most_steps < std::min(current->choice.length, n_steps_left);
    if (is_limited && !list.may_pay(most_steps))
    {
      n_waiting = most_steps;
      if (summary.reason.empty())
        give_reason("the run might have stopped before a window would pay");
    }
    if (!start && n_waiting == 0 && current->choice.is_iteration &&
        list.budget != nullptr &&
        (n_steps_left < current->choice.shortest ||
         !list.budget->allows_try(
           std::min(current->choice.length, n_steps_left))))
      n_waiting = n_counted_steps;
    if (n_waiting > 0 && !fallback)
      fallback = {*list.offers.back()(true)};
    active = start ? &*start : n_waiting > 0 ? &*fallback : &*current;
    if (list.budget != nullptr)
      list.budget->start();
    std::size_t n_steps = std::min(active->choice.length, most_steps);
    for (const std::size_t limit :
         {std::exchange(n_even_steps, 0), start ? n_start_steps : n_waiting})
      n_steps = limit > 0 ? std::min(n_steps, limit) : n_steps;
    return n_steps;
  }

  Proposal
  Controller::solve(const Window &window, const Judge &judge)
  {
    Proposal proposal;
    thrown = grid.caught<NoConvergence>(
      [&]
      {
        if (!active->solver)
          active->solver = active->choice.make();
        proposal = active->solver->solve(
          window, {judge, active->choice.effort_limit(window.n_steps)});
      });
    if (thrown)
      return Failure{Cause::exception};
    return proposal;
  }

  void
  Controller::advance(const Window &window, const Candidate &candidate)
  {
    if (start)
    {
      n_start_steps -= window.n_steps;
      if (n_start_steps == 0)
        start.reset();
      return;
    }
    SolverChoice &choice = active->choice;
    const WindowCounts &counts = candidate.solution.counts;
    include_counts(counts, summary);
    ++summary.n_windows;
    Share &share = shares[is_automatic ? choice.method : asked];
    share.n_steps += window.n_steps;
    share.reason = summary.reason;
    has_iterated_circulant =
      has_iterated_circulant || counts.n_plain_rounds > 0;
    if (n_waiting > 0)
    {
      if (list.budget != nullptr)
        list.budget->record_steps(window.n_steps);
      n_waiting -= window.n_steps;
      n_by_fallback += list.has_terms ? window.n_steps : 0;
      return;
    }

    n_by_windows += window.n_steps;
    // Plain steps that follow must not inherit this reason.
    if (is_automatic && choice.is_iteration)
      share.reason = text("the iteration on windows has taken ", n_by_windows,
                          " of the steps");
    else if (is_automatic && choice.method == Method::projection)
      share.reason = text("the forcing has rank ", summary.rank, ", and ",
                          summary.basis_size, " vectors hold a window of ",
                          choice.length, " steps");

    const bool may_grow = candidate.was_easy && choice.length < choice.longest;
    const bool was_slow = choice.is_iteration && list.budget != nullptr &&
                          !list.budget->record_window(window.n_steps) &&
                          !(may_grow && list.favours_long_windows);
    if (may_grow && !was_slow)
      choice.length = std::min(2 * choice.length, choice.longest);
    if (was_slow)
    {
      give_reason(reason_to_leave(choice, Failure{Cause::too_slow}));
      pause(0);
    }
    if (!is_automatic)
      n_to_wait = 1;
  }

  void
  Controller::retreat(const Window &window,
                      const Proposal &proposal,
                      const Verdict &verdict,
                      Judge &judge,
                      WindowSequence &windows)
  {
    if (verdict.has_grown)
    {
      // A window leaves errors where the solution is tiny, as ahead of a front.
      // Plain steps do not, so they may need no tighter tolerance.
      const bool blames_windows =
        is_automatic && !needs_steps &&
        current->choice.method != Method::sequential &&
        (n_by_windows > 0 || active == &*current);
      if (blames_windows)
        judge.start_again();
      else
        judge.tighten();
      needs_steps = needs_steps || blames_windows || judge.wants_every_digit();
      needs_single_steps = judge.wants_every_digit();
      n_by_windows = n_by_fallback = 0;
      shares.clear();
      begin();
      if (needs_steps)
        give_reason("errors grew too fast for windows");
      windows.rewind();
      return;
    }
    if (verdict.needs_exact_load)
    {
      windows.reread_loads();
      return;
    }
    SolverChoice &choice = active->choice;
    const auto *const failure = std::get_if<Failure>(&proposal);
    if (failure != nullptr && failure->cause == Cause::too_varied)
    {
      (failure->count < shortest_piece ? n_waiting : n_even_steps) =
        std::max<std::size_t>(failure->count, 1);
      return;
    }
    if (choice.is_iteration && list.budget != nullptr)
      list.budget->record_failure(window.n_steps);
    if (active->solver && active->solver->recover(window, verdict))
      return;
    if (const std::size_t half = (window.n_steps + 1) / 2;
        half >= choice.shortest && half < window.n_steps &&
        may_shorter_window_help(choice, proposal, verdict))
    {
      choice.length = half;
      // Its Jacobian and its forecast of the state were those of the longer
      // window.
      if (choice.is_iteration)
        active->solver.reset();
      return;
    }

    give_reason(reason_to_leave(choice, proposal));
    // What does not pay in a short window may do so in a later one.
    if (choice.is_iteration || (is_limited && is_automatic &&
                                active == &*current && !list.may_run_out))
      pause(window.n_steps);
    else if (list.may_run_out)
      current.reset();
    else if (active != &*current ||
             !open_next(failure != nullptr &&
                        (is_for_room(failure->cause) ||
                         failure->cause == Cause::basis_too_costly)))
    {
      if (thrown)
        std::rethrow_exception(thrown);
      refuse(choice, window, proposal, verdict, judge.asked_tolerance);
    }
  }

  void
  Controller::pause(const std::size_t n_failed_steps)
  {
    current->solver.reset();
    n_waiting = std::max(n_to_wait, n_failed_steps);
    n_to_wait = pause_growth * n_waiting;
  }

  void
  Controller::give_reason(const std::string &reason)
  {
    if (is_automatic)
      summary.reason =
        summary.n_windows > 0 ?
          text("after window ", summary.n_windows, ", ", reason) :
          reason;
  }

  Report
  Controller::report() const
  {
    Report report = summary;
    const auto most =
      std::max_element(shares.begin(), shares.end(),
                       [](const auto &a, const auto &b)
                       { return a.second.n_steps < b.second.n_steps; });

    if (most != shares.end())
    {
      report.method = most->first;
      report.reason = most->second.reason;
    }

    if (is_automatic && report.reason.empty() && list.budget != nullptr)
      report.reason = "windows would have taken more calls than plain steps";
    if (has_iterated_circulant)
      report.notes.emplace_back("The correction was not of low rank, so the "
                                "circulant solve was iterated.");
    if (n_by_fallback > 0 &&
        (n_by_windows > 0 || (!is_automatic && asked != Method::sequential)))
      report.notes.push_back(
        text("Plain Newton steps took ", n_by_fallback, " of the steps."));
    return report;
  }
} // namespace ParaDiag::internal
