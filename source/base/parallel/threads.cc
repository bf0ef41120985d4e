#include "base/parallel/threads.h"

#include <tbb/task_arena.h>
#include <tbb/task_group.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <utility>

namespace ParaDiag::internal
{
  namespace
  {
    thread_local unsigned int thread_budget = 1;

    // The last scope to close restores the process's setting.
    std::mutex blas_mutex;
    unsigned int n_scopes = 0;
    std::optional<BlasThreads> serial_blas;
    unsigned int users_blas_threads = 1;
  } // namespace

  ThreadScope::ThreadScope(const unsigned int n_threads)
    : outer_threads(std::exchange(
        thread_budget,
        BlasThreads::is_reentrant() ? std::max(1U, n_threads) : 1))
  {
    const std::lock_guard lock(blas_mutex);
    if (n_scopes++ == 0)
    {
      users_blas_threads = BlasThreads::current();
      serial_blas.emplace(BlasThreads::Reach::process, 1);
    }
    own_blas.emplace(BlasThreads::Reach::thread, 1);
  }

  ThreadScope::~ThreadScope()
  {
    thread_budget = outer_threads;
    const std::lock_guard lock(blas_mutex);
    own_blas.reset();
    if (--n_scopes == 0)
      serial_blas.reset();
  }

  ThreadedBlas::ThreadedBlas()
  {
    const std::lock_guard lock(blas_mutex);
    if (thread_budget == 1 || n_scopes > 1)
      return;
    // No more than the user's BLAS had, which may have been limited on purpose.
    const unsigned int n_threads = std::min(thread_budget, users_blas_threads);
    of_process.emplace(BlasThreads::Reach::process, n_threads);
    of_thread.emplace(BlasThreads::Reach::thread, n_threads);
  }

  ThreadedBlas::~ThreadedBlas()
  {
    const std::lock_guard lock(blas_mutex);
    of_thread.reset();
    of_process.reset();
  }

  unsigned int
  available_threads()
  {
    return thread_budget;
  }

  void
  parallel_for(const std::size_t n,
               const std::function<void(std::size_t)> &task,
               const bool threaded)
  {
    if (threaded && n > 1 && thread_budget > 1)
      overlap({}, n, task);
    else
      for (std::size_t i = 0; i < n; ++i)
        task(i);
  }

  void
  overlap(const std::function<void()> &foreground,
          const std::size_t n,
          const std::function<void(std::size_t)> &task)
  {
    const std::size_t n_workers =
      std::min<std::size_t>(foreground ? n + 1 : n, thread_budget);
    std::atomic<std::size_t> next{0};
    std::exception_ptr failure;
    std::once_flag first_failure;
    const auto work = [&](const bool is_caller)
    {
      const unsigned int outer = thread_budget;
      try
      {
        if (is_caller && foreground)
          foreground();
        thread_budget = 1;
        // A task that waits inside deal.II must not start another on its
        // thread.
        for (std::size_t i = next++; i < n; i = next++)
          tbb::this_task_arena::isolate([&] { task(i); });
      }
      catch (...)
      {
        next = n;
        std::call_once(first_failure,
                       [&] { failure = std::current_exception(); });
      }
      thread_budget = outer;
    };

    // Isolated, a waiting thread cannot pick up one of the user's tasks while
    // it holds one of our locks.
    tbb::this_task_arena::isolate(
      [&]
      {
        tbb::task_group group;
        for (std::size_t worker = 1; worker < n_workers; ++worker)
          group.run(
            [&]
            {
              const BlasThreads serial(BlasThreads::Reach::thread, 1);
              work(false);
            });
        work(true);
        group.wait();
      });
    if (failure)
      std::rethrow_exception(failure);
  }
} // namespace ParaDiag::internal
