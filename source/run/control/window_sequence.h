#pragma once

#include "linear/verification/proposal.h"

namespace ParaDiag::internal
{
  class Controller;

  /// A run as the loop over windows sees it: it poses the next window, and
  /// takes that window's accepted solution.
  class WindowSequence
  {
  public:
    virtual ~WindowSequence() = default;

    virtual std::size_t
    n_steps_left() const = 0;

    /// The most steps that the next window may have, whatever its solver could
    /// take.
    virtual std::size_t
    most_steps() const
    {
      return n_steps_left();
    }

    /// Runs the @p work of posing, solving and judging one window. False if
    /// that has been broken off, and the run is to end or to go on in another
    /// way.
    virtual bool
    attempt(Controller & /*controller*/, const std::function<void()> &work)
    {
      work();
      return true;
    }

    /// Gives the controller other solvers if the next steps need them.
    virtual void
    select_solvers(Controller & /*controller*/)
    {
    }

    /// The window of the next @p n_steps or fewer, which is valid until the
    /// next call.
    virtual const Window &
    next_window(std::size_t n_steps) = 0;

    /// Whether a @p candidate for that window may go to the judge. If not,
    /// most_steps() has fallen.
    virtual bool
    admits(Candidate & /*candidate*/)
    {
      return true;
    }

    /// Takes the accepted solution of that window.
    virtual void
    deliver(Solution solution) = 0;

    /// Poses the next window with loads that are read anew. Only a run that has
    /// set a Window::load_error is asked to.
    virtual void
    reread_loads()
    {
    }

    /// Goes back to the start; what has been delivered is not delivered again.
    /// Only a run whose judge has an ErrorPropagator is asked to.
    virtual void
    rewind()
    {
    }
  };
} // namespace ParaDiag::internal
