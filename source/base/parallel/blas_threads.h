#pragma once

#include <boost/core/noncopyable.hpp>

#include <cstdint>

namespace ParaDiag::internal
{
  /**
   * Sets the threads of whatever BLAS is in the process, and restores them. The
   * setting is the process's for OpenBLAS with pthreads and for BLIS
   * before 1.0. It is each thread's own for OpenBLAS with OpenMP, later BLIS
   * and MKL.
   */
  class BlasThreads : boost::noncopyable
  {
  public:
    enum class Reach
    {
      process,
      thread
    };

    BlasThreads(Reach reach, unsigned int n_threads);
    ~BlasThreads();

    /// The BLAS threads of the calling thread; one for an unknown BLAS.
    static unsigned int
    current();

    /// Whether BLAS may be called from several threads at once.
    static bool
    is_reentrant();

  private:
    const Reach reach;
    int outer = 0;
    std::int64_t outer_blis = 0;
    int outer_mkl = 0;
  };
} // namespace ParaDiag::internal
