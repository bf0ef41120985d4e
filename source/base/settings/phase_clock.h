#pragma once

#include <boost/core/noncopyable.hpp>
#include <paradiag/report.h>

#include <chrono>
#include <utility>

namespace ParaDiag::internal
{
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

  /// Charges every moment of the calling thread to the innermost phase.
  class PhaseClock
  {
  public:
    using Account = double Report::Times::*;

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
