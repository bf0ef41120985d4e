#pragma once

#include "policy/controller.h"

namespace ParaDiag::internal
{
  /// The steps of a run, as the loop over windows sees them.
  class Timeline
  {
  public:
    virtual ~Timeline() = default;

    virtual std::size_t
    n_steps_left() const = 0;

    /// The window of the next @p n_steps, which is valid until the next call.
    virtual const Window &
    pose(std::size_t n_steps) = 0;

    /// Takes the accepted solution of that window.
    virtual void
    deliver(Solution solution) = 0;
  };

  /// The loop over windows, for every kind of run. Returns the Report so far,
  /// without times and solves.
  Report
  take_windows(Timeline &timeline, Controller &controller, Judge &judge);

  /// A Timeline of one window, for a controller that does not shorten it.
  class SingleWindow : public Timeline
  {
  public:
    explicit SingleWindow(const Window &window)
      : window(window)
    {
    }

    std::size_t
    n_steps_left() const override
    {
      return solution ? 0 : window.n_steps;
    }

    const Window &
    pose(std::size_t /*n_steps*/) override
    {
      return window;
    }

    void
    deliver(Solution accepted) override
    {
      solution = std::move(accepted);
    }

    std::optional<Solution> solution;

  private:
    const Window window;
  };
} // namespace ParaDiag::internal
