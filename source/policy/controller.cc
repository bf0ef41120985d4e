#include "policy/controller.h"

#include "policy/wording.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    using Cause = Failure::Cause;

    /// The plain steps that `automatic` times before an iteration, and those of
    /// its first pause.
    constexpr std::size_t n_timed_steps = 32;
    constexpr std::size_t first_pause = 256;

    /// Each pause is this much longer than the last.
    constexpr std::size_t pause_growth = 4;

    bool
    is_for_room(const Cause cause)
    {
      return cause == Cause::rank_too_high || cause == Cause::basis_full;
    }

    bool
    may_shorter_window_help(const Option &option,
                            const Proposal &proposal,
                            const Verdict &verdict)
    {
      // A shorter window has room for the comparison with plain steps.
      if (const auto *const candidate = std::get_if<Candidate>(&proposal))
        return !candidate->is_cut_short && !verdict.is_measured;
      const Cause cause = std::get<Failure>(proposal).cause;
      return is_for_room(cause) || cause == Cause::diverged ||
             (cause == Cause::exception && option.is_iteration);
    }
  } // namespace

  Controller::Controller(OptionList given,
                         Forecaster &forecaster,
                         const Grid &grid,
                         const Method method)
    : list(std::move(given))
    , forecaster(forecaster)
    , grid(grid)
    , asked(method)
  {
    if (list.start)
      start = {*list.start};
    account.reason = list.reason;
    open_next(true);
  }

  bool
  Controller::open_next(const bool was_too_costly)
  {
    while (n_offered < list.offers.size())
      if (std::optional<Option> option =
            list.offers[n_offered++](was_too_costly))
      {
        account.method = is_automatic ? option->method : asked;
        account.reason += option->merit;
        if (option->is_iteration)
        {
          stand_in = {*list.offers.back()(true)};
          n_waiting = is_automatic ? n_timed_steps : 0;
          n_to_wait = is_automatic ? first_pause : 1;
        }
        current = {std::move(*option)};
        return true;
      }
    return false;
  }

  std::size_t
  Controller::next(const std::size_t n_steps_left)
  {
    active = start ? &*start : n_waiting > 0 ? &*stand_in : &*current;
    forecaster.start();
    return std::min({active->option.length, n_steps_left,
                     !start && n_waiting > 0 ? n_waiting : n_steps_left});
  }

  Proposal
  Controller::solve(const Window &window, const Judge &judge)
  {
    // A failure of another rank from before this point is not ours to catch.
    grid.together([] {});
    try
    {
      Proposal proposal;
      grid.together(
        [&]
        {
          if (!active->solver)
            active->solver = active->option.make(active->units);
          proposal = active->solver->solve(
            window, {judge, active->option.supervisor(window.n_steps)});
        });
      return proposal;
    }
    catch (const NoConvergence & /*error*/)
    {
      return Failure{Cause::exception,        0, infinity, 0, 0,
                     std::current_exception()};
    }
  }

  void
  Controller::advance(const Window &window, const Candidate &candidate)
  {
    if (start)
    {
      start.reset();
      return;
    }
    Option &option = active->option;
    const Counts &counts = candidate.solution.counts;
    account.n_iterations = std::max(account.n_iterations, counts.n_iterations);
    account.basis_size = std::max(account.basis_size, counts.basis_size);
    account.time_basis_size =
      std::max(account.time_basis_size, counts.time_basis_size);
    account.rank = std::max(account.rank, counts.rank);
    account.method = is_automatic ? option.method : asked;
    ++account.n_windows;
    has_iterated_circulant =
      has_iterated_circulant || counts.n_plain_rounds > 0;
    has_new_units = false;
    if (n_waiting > 0)
    {
      forecaster.time_steps(window.n_steps);
      n_waiting -= window.n_steps;
      n_by_stand_in += window.n_steps;
      return;
    }

    n_by_windows += window.n_steps;
    if (is_automatic && option.is_iteration)
      account.reason = text("the iteration on windows has taken ", n_by_windows,
                            " of the steps");
    else if (is_automatic && option.method == Method::projection)
      account.reason = text("the forcing has rank ", account.rank, ", and ",
                            account.basis_size, " vectors hold a window of ",
                            option.length, " steps");

    if (candidate.was_easy && option.length < option.longest)
      option.length = std::min(2 * option.length, option.longest);
    else if (is_automatic && option.is_iteration &&
             forecaster.time_over_steps(window.n_steps) > 1)
    {
      give_reason(reason_to_leave(option, Failure{Cause::too_slow}));
      pause();
    }
    if (!is_automatic)
      n_to_wait = 1;
  }

  void
  Controller::retreat(const Window &window,
                      const Proposal &proposal,
                      const Verdict &verdict,
                      const double tolerance)
  {
    Option &option = active->option;
    const auto *const failure = std::get_if<Failure>(&proposal);
    if (verdict.units && option.takes_units &&
        !std::exchange(has_new_units, true))
    {
      active->solver.reset();
      active->units = *verdict.units;
      return;
    }
    if (const std::size_t half = (window.n_steps + 1) / 2;
        half >= option.shortest && half < window.n_steps &&
        may_shorter_window_help(option, proposal, verdict))
    {
      option.length = half;
      // Its Jacobian and its forecast of the state were those of the longer
      // window.
      if (option.is_iteration)
        active->solver.reset();
      return;
    }

    give_reason(reason_to_leave(option, proposal));
    if (option.is_iteration)
      pause();
    else if (active != &*current ||
             !open_next(failure != nullptr &&
                        (is_for_room(failure->cause) ||
                         failure->cause == Cause::basis_too_costly)))
      refuse(option, window, proposal, verdict, tolerance);
  }

  void
  Controller::pause()
  {
    current->solver.reset();
    n_waiting = n_to_wait;
    n_to_wait *= pause_growth;
  }

  void
  Controller::give_reason(const std::string &reason)
  {
    if (is_automatic)
      account.reason = account.n_windows > 0 ? text("after ", account.n_windows,
                                                    " windows, ", reason) :
                                               reason;
  }

  Report
  Controller::report() const
  {
    Report report = account;
    if (has_iterated_circulant)
      report.notes.emplace_back("The correction was not of low rank, so the "
                                "circulant solve was iterated.");
    if (n_by_stand_in > 0 && (n_by_windows > 0 || !is_automatic))
      report.notes.push_back(
        text("Plain Newton steps took ", n_by_stand_in, " of the steps."));
    return report;
  }
} // namespace ParaDiag::internal
