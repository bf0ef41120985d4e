#pragma once

#include "base/settings/monitor.h"

#include <chrono>
#include <utility>

namespace ParaDiag::internal
{
  /// Adds up the wall-clock time of a solve by phase, for Report::Times. Where
  /// phases are nested, the innermost is charged.
  class PhaseClock
  {
  public:
    using Account = double Report::Times::*;

    /// Charges the time to one entry of Report::Times while it lives. It begins
    /// with a Monitor::poll().
    class Phase : boost::noncopyable
    {
    public:
      Phase(PhaseClock &clock, const Account account)
        : clock(clock)
        , outer(clock.switch_to(account))
      {
        Monitor::poll();
      }
      ~Phase()
      {
        clock.switch_to(outer);
      }

    private:
      PhaseClock &clock;
      const Account outer;
    };

    const Report::Times &
    times()
    {
      switch_to(current);
      return accounts;
    }

  private:
    using Clock = std::chrono::steady_clock;

    Account
    switch_to(const Account next)
    {
      const double now =
        std::chrono::duration<double>(Clock::now() - start).count();
      accounts.*current += now - accounts.total;
      accounts.total = now;
      Monitor::set_activity(next);
      return std::exchange(current, next);
    }

    Clock::time_point start = Clock::now();
    Report::Times accounts;
    Account current = &Report::Times::setup;
  };

  using Phase = PhaseClock::Phase;
} // namespace ParaDiag::internal
