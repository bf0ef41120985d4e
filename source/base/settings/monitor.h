#pragma once

#include <boost/core/noncopyable.hpp>
#include <paradiag/progress.h>
#include <paradiag/report.h>

#include <atomic>
#include <chrono>
#include <exception>

namespace ParaDiag::internal
{
  /// Unwinds the work on a window after TimeStepper::request_stop(). It is no
  /// std::exception, so that no handler takes it for a failure.
  struct Interruption
  {
  };

  /// Tells the user how far a solve has got, and passes a request to stop on to
  /// the work in hand. While it lives, it is the one that poll() finds on its
  /// thread.
  class Monitor : boost::noncopyable
  {
  public:
    /// @p progress may be empty. The @p request stays set.
    Monitor(const Settings &settings,
            const std::function<void(const Progress &)> &progress,
            const std::atomic<bool> &request,
            unsigned int n_space_ranks);
    ~Monitor();

    /// Calls the user if that is due, and throws an Interruption if one is
    /// requested and allowed. Does nothing on other threads. Call it between
    /// pieces of work that may be long, wherever an exception does no harm.
    static void
    poll();

    /// The Interruption that is requested and allowed, or null. With several
    /// space ranks their handshake throws it in place of poll(), so that none
    /// is left waiting in the user's code.
    static std::exception_ptr
    interruption();

    /// Takes note that the time goes to this @p account of the Report.
    static void
    set_activity(double Report::Times::*account);

    enum class Interruptions
    {
      deferred,
      allowed
    };

    /// Sets for its lifetime whether poll() throws. Outside of any, it does
    /// not.
    class Scope : boost::noncopyable
    {
    public:
      Scope(Monitor &monitor, Interruptions interruptions);
      ~Scope();

    private:
      Monitor &monitor;
      const Interruptions outer;
    };

    /// Takes note that the steps up to the time @p t have been delivered.
    void
    reach(double t);

    /// The same for steps that have only been taken.
    void
    approach(double t);

    /// Makes the last call.
    void
    finish(const Report &report);

    bool
    is_stop_requested() const
    {
      return request || failure;
    }

    /// Throws what the user's function has thrown, which has acted as a request
    /// to stop meanwhile.
    void
    rethrow_failure() const;

  private:
    using Clock = std::chrono::steady_clock;

    void
    call(const char *activity);

    const Settings &settings;
    const std::function<void(const Progress &)> &progress;
    const std::atomic<bool> &request;
    const bool is_alone_in_space;
    std::exception_ptr failure;

    /// That of a solve from whose callback this one was called.
    Monitor *const outer;

    Interruptions interruptions = Interruptions::deferred;
    double Report::Times::*account = &Report::Times::setup;
    Progress state;
    const Clock::time_point start = Clock::now();
    Clock::time_point last_call = start;
  };
} // namespace ParaDiag::internal
