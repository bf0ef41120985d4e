#pragma once

#include "base/parallel/blas_threads.h"

#include <cstddef>
#include <functional>
#include <optional>

#include <boost/core/noncopyable.hpp>

namespace ParaDiag::internal
{
  /**
   * Lets the calling thread spread its work over @p n_threads, and keeps BLAS
   * from starting threads of its own meanwhile.
   */
  class ThreadScope : boost::noncopyable
  {
  public:
    explicit ThreadScope(unsigned int n_threads);
    ~ThreadScope();

  private:
    const unsigned int outer_threads;
    std::optional<BlasThreads> own_blas;
  };

  /// Hands this thread's share of the cores to BLAS, for one large
  /// factorisation.
  class ThreadedBlas : boost::noncopyable
  {
  public:
    ThreadedBlas();
    ~ThreadedBlas();

  private:
    std::optional<BlasThreads> of_process, of_thread;
  };

  /// The threads that the caller may use: one inside a parallel loop.
  unsigned int
  available_threads();

  /// Runs task(0) ... task(n - 1), on threads if @p threaded. Rethrows a task's
  /// exception.
  void
  parallel_for(std::size_t n,
               const std::function<void(std::size_t)> &task,
               bool threaded = true);

  /// A parallel_for() that the calling thread joins after it has run @p
  /// foreground, which may call the user.
  void
  overlap(const std::function<void()> &foreground,
          std::size_t n,
          const std::function<void(std::size_t)> &task);

  /// Calls body(first, count) on pieces of [0, n) of length @p grain. Waking a
  /// thread pays only if it gets a whole piece.
  template <typename Body>
  void
  for_pieces(const std::size_t n, const std::size_t grain, const Body &body)
  {
    if (n <= grain)
      body(std::size_t{0}, n);
    else
      parallel_for((n + grain - 1) / grain,
                   [&](const std::size_t piece)
                   {
                     const std::size_t first = piece * grain;
                     body(first, first + grain < n ? grain : n - first);
                   },
                   n >= 2 * grain);
  }
} // namespace ParaDiag::internal
