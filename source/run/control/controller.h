#pragma once

#include "run/control/solver_choice.h"
#include "run/control/window_sequence.h"

#include <map>

namespace ParaDiag::internal
{
  /// Chooses which solver takes the next window and how long that is, and after
  /// a rejection retreats: to a shorter window, the next solver, or an
  /// exception. It goes down its SolverList and never back up, except that an
  /// iteration is tried again after a pause. Accepted windows are redone only
  /// if their errors have grown.
  class Controller
  {
  public:
    /// @p method is the one that the user has asked for.
    Controller(const Grid &grid, Method method);

    /// Takes its solvers from the @p given list from now on.
    void
    adopt(SolverList given);

    /// Destroys the solvers, before what they are made from ends.
    void
    drop_solvers();

    /// False without a list, or if one that SolverList::may_run_out has done
    /// so.
    bool
    has_solver() const
    {
      return current.has_value();
    }

    /// Chooses the next solver, and returns the steps of its window, at most @p
    /// most_steps of the @p n_steps_left.
    std::size_t
    next(std::size_t n_steps_left, std::size_t most_steps);

    /// What that solver makes of the @p window.
    Proposal
    solve(const Window &window, const Judge &judge);

    /// Whether the judge may compare that with plain steps.
    bool
    may_compare(const Window &window) const
    {
      return window.n_steps <= active->choice.longest_comparison;
    }

    /// Takes note of an accepted window.
    void
    advance(const Window &window, const Candidate &candidate);

    /// After a rejection: a stricter run, a new space, better units, a shorter
    /// window, the next solver, or an exception.
    void
    retreat(const Window &window,
            const Proposal &proposal,
            const Verdict &verdict,
            Judge &judge,
            WindowSequence &windows);

    /// The choices and counts so far.
    Report
    report() const;

  private:
    /// A choice of solver, with the solver itself once it has been made.
    struct Slot
    {
      SolverChoice choice;
      std::unique_ptr<WindowSolver> solver{};
    };

    /// Starts at the top of the list or, if the run #needs_steps, at its end.
    void
    begin();

    /// Makes the next choice that is offered the current one. False if there is
    /// none.
    bool
    open_next(bool was_too_costly);

    /// Lets plain steps take over from an iteration for a while, and for at
    /// least the steps that it has failed on.
    void
    pause(std::size_t n_failed_steps);

    void
    give_reason(const std::string &reason);

    SolverList list;

    const Grid &grid;
    const Method asked;
    const bool is_automatic = asked == Method::automatic;
    std::size_t n_offered = 0;

    /// The solvers for the start steps, for the windows, and for the pauses;
    /// and the one that has the next window.
    std::optional<Slot> start, current, fallback;
    Slot *active = nullptr;

    /// The start steps that are left.
    std::size_t n_start_steps = 0;

    /// The steps that are left of this pause, and those of the next.
    std::size_t n_waiting = 0, n_to_wait = 0;

    /// If not 0, the next window has no more steps.
    std::size_t n_even_steps = 0;

    /// Whether the run has cut the present window short of what its solver
    /// could take.
    bool is_limited = false;

    /// Whether errors grow too fast for anything but plain steps, and whether
    /// those have to come one at a time.
    bool needs_steps = false, needs_single_steps = false;

    /// What the last solve() has caught, if anything.
    std::exception_ptr thrown;

    Report summary;

    /// The steps that one method has taken, and the last reason for it.
    struct Share
    {
      std::size_t n_steps = 0;
      std::string reason;
    };

    /// The Report has the method with the largest share.
    std::map<Method, Share> shares;
    std::size_t n_by_windows = 0, n_by_fallback = 0;
    bool has_iterated_circulant = false;
  };
} // namespace ParaDiag::internal
