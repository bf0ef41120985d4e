#include "base/settings/monitor.h"

#include <algorithm>
#include <utility>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::chrono::milliseconds progress_interval{250};

    thread_local Monitor *current_monitor = nullptr;

    const char *
    activity_of(double Report::Times::*const account)
    {
      using Times = Report::Times;
      for (const auto &[own, words] :
           {std::pair(&Times::forcing, "evaluating loads and terms"),
            {&Times::factorization, "factorising"},
            {&Times::frequencies, "solving at the frequencies"},
            {&Times::transforms, "transforming"},
            {&Times::krylov, "building a basis"},
            {&Times::stepping, "taking steps"},
            {&Times::verification, "checking the error"},
            {&Times::output, "delivering steps"}})
        if (own == account)
          return words;
      return "setting up";
    }
  } // namespace

  Monitor::Monitor(const Settings &settings,
                   const std::function<void(const Progress &)> &progress,
                   const std::atomic<bool> &request,
                   const unsigned int n_space_ranks)
    : settings(settings)
    , progress(progress)
    , request(request)
    , is_alone_in_space(n_space_ranks == 1)
    , outer(std::exchange(current_monitor, this))
  {
    state.time = settings.initial_time;
  }

  Monitor::~Monitor()
  {
    current_monitor = outer;
  }

  void
  Monitor::poll()
  {
    Monitor *const self = current_monitor;
    if (self == nullptr)
      return;
    if (self->progress && Clock::now() - self->last_call >= progress_interval)
      self->call(activity_of(self->account));
    if (const std::exception_ptr requested =
          self->is_alone_in_space ? interruption() : nullptr)
      std::rethrow_exception(requested);
  }

  std::exception_ptr
  Monitor::interruption()
  {
    const Monitor *const self = current_monitor;
    return self != nullptr && self->interruptions == Interruptions::allowed &&
               self->is_stop_requested() ?
             std::make_exception_ptr(Interruption()) :
             nullptr;
  }

  void
  Monitor::rethrow_failure() const
  {
    if (failure)
      std::rethrow_exception(failure);
  }

  void
  Monitor::set_activity(double Report::Times::*const account)
  {
    if (current_monitor != nullptr)
      current_monitor->account = account;
  }

  Monitor::Scope::Scope(Monitor &monitor, const Interruptions interruptions)
    : monitor(monitor)
    , outer(std::exchange(monitor.interruptions, interruptions))
  {
  }

  Monitor::Scope::~Scope()
  {
    monitor.interruptions = outer;
  }

  void
  Monitor::reach(const double t)
  {
    state.time = t;
    approach(t);
  }

  void
  Monitor::approach(const double t)
  {
    state.fraction = std::clamp((t - settings.initial_time) /
                                  (settings.final_time - settings.initial_time),
                                state.fraction, 1.);
  }

  void
  Monitor::finish(const Report &report)
  {
    reach(report.final_time);
    state.is_last = true;
    if (progress)
      call(report.stopped ? "stopped" : "done");
    rethrow_failure();
  }

  void
  Monitor::call(const char *const activity)
  {
    state.activity = activity;
    state.seconds = std::chrono::duration<double>(Clock::now() - start).count();
    try
    {
      if (!failure)
        progress(state);
    }
    catch (...)
    {
      failure = std::current_exception();
    }
    last_call = Clock::now();
  }
} // namespace ParaDiag::internal
