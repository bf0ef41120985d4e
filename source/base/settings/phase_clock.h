#pragma once

#include <boost/core/noncopyable.hpp>
#include <paradiag/report.h>

#include <chrono>
#include <utility>

namespace ParaDiag::internal
{
  /// Measures the wall-clock time since it was made.
  class Stopwatch
  {
  public:
    double
    seconds() const
    {
      return std::chrono::duration<double>(Clock::now() - start).count();
    }

  private:
    using Clock = std::chrono::steady_clock;
    Clock::time_point start = Clock::now();
  };

  /// Adds up the wall-clock time of a solve by phase, for Report::Times. Where
  /// phases are nested, the innermost is charged.
  class PhaseClock
  {
  public:
    using Account = double Report::Times::*;

    /// Charges the time to one entry of Report::Times while it lives.
    class Phase : boost::noncopyable
    {
    public:
      Phase(PhaseClock &clock, const Account account)
        : clock(clock)
        , outer(clock.switch_to(account))
      {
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
    Account
    switch_to(const Account next)
    {
      const double now = watch.seconds();
      accounts.*current += now - accounts.total;
      accounts.total = now;
      return std::exchange(current, next);
    }

    Stopwatch watch;
    Report::Times accounts;
    Account current = &Report::Times::setup;
  };

  using Phase = PhaseClock::Phase;
} // namespace ParaDiag::internal
