#pragma once

#include <boost/core/noncopyable.hpp>

#include <array>
#include <csignal>
#include <cstdint>
#include <mutex>

namespace ParaDiag::internal
{
  /**
   * Hold this while a library orders unknowns or sets up multigrid. METIS and
   * MueLu seed rand() and draw from it, so they get a generator of their own,
   * which always starts alike. METIS also resets two signals' handlers.
   *
   * Both belong to the whole process, so no callback of the user's may run
   * meanwhile: a thread-safe solver must not need this to factorise. Take
   * library_mutex first.
   */
  class ProcessStateGuard : boost::noncopyable
  {
  public:
    ProcessStateGuard();
    ~ProcessStateGuard();

  private:
    /// One guard at a time, which Scotch's global state needs as well.
    const std::lock_guard<std::mutex> lock;

    /// The size of the C library's own generator, to draw the same numbers.
    std::array<std::int32_t, 32> generator{};
    char *const users_generator;

    struct sigaction on_abort = {};
    struct sigaction on_termination = {};
  };
} // namespace ParaDiag::internal
