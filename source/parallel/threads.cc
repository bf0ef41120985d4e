#include "parallel/threads.h"

#include <dlfcn.h>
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

    class Budget : boost::noncopyable
    {
    public:
      explicit Budget(const unsigned int n)
        : outer(std::exchange(thread_budget, n))
      {
      }
      ~Budget()
      {
        thread_budget = outer;
      }

    private:
      const unsigned int outer;
    };

    /// A setting of a library that may or may not be in the process.
    class Knob
    {
    public:
      Knob(const char *getter, const char *setter)
        : read(reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, getter)))
        , write(reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, setter)))
      {
      }

      bool
      exists() const
      {
        return read != nullptr && write != nullptr;
      }
      int
      get() const
      {
        return exists() ? read() : 1;
      }
      void
      set(const int value) const
      {
        if (exists())
          write(value);
      }

    private:
      int (*const read)();
      void (*const write)(int);
    };

    const Knob &
    blas_threads()
    {
      static const Knob openblas("openblas_get_num_threads",
                                 "openblas_set_num_threads");
      static const Knob mkl("MKL_Get_Max_Threads", "MKL_Set_Num_Threads");
      return openblas.exists() ? openblas : mkl;
    }

    // The BLAS setting is the process's, so the last scope to close restores
    // it.
    std::mutex blas_mutex;
    unsigned int n_scopes = 0;
    int users_blas_threads = 1;
  } // namespace

  ThreadScope::ThreadScope(const unsigned int n_threads)
    : outer_threads(std::exchange(thread_budget, std::max(1U, n_threads)))
  {
    const std::lock_guard lock(blas_mutex);
    if (n_scopes++ == 0)
    {
      users_blas_threads = blas_threads().get();
      blas_threads().set(1);
    }
  }

  ThreadScope::~ThreadScope()
  {
    thread_budget = outer_threads;
    const std::lock_guard lock(blas_mutex);
    if (--n_scopes == 0)
      blas_threads().set(users_blas_threads);
  }

  ThreadedBlas::ThreadedBlas()
    : active(thread_budget > 1)
  {
    const std::lock_guard lock(blas_mutex);
    if (active && n_scopes == 1)
      blas_threads().set(
        std::min(users_blas_threads, static_cast<int>(thread_budget)));
  }

  ThreadedBlas::~ThreadedBlas()
  {
    const std::lock_guard lock(blas_mutex);
    if (active)
      blas_threads().set(1);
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
      try
      {
        if (is_caller && foreground)
          foreground();
        const Budget alone(1);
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
    };

    // Isolated, a waiting thread cannot pick up one of the user's tasks while
    // it holds one of our locks.
    tbb::this_task_arena::isolate(
      [&]
      {
        tbb::task_group group;
        for (std::size_t worker = 1; worker < n_workers; ++worker)
          group.run([&] { work(false); });
        work(true);
        group.wait();
      });
    if (failure)
      std::rethrow_exception(failure);
  }
} // namespace ParaDiag::internal
