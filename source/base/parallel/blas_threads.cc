#include "base/parallel/blas_threads.h"

#include <dlfcn.h>

#include <algorithm>
#include <string_view>

namespace ParaDiag::internal
{
  namespace
  {
    /// A function of a library that may or may not be in the process.
    template <typename Function>
    Function *
    find(const char *name)
    {
      return reinterpret_cast<Function *>(dlsym(RTLD_DEFAULT, name));
    }

    /// The functions that get and set a BLAS's threads; null if it is absent.
    template <typename Integer>
    struct Setting
    {
      /// Returns the old value.
      Integer
      exchange(const Integer value) const
      {
        if (read == nullptr || write == nullptr)
          return 0;
        const Integer old = read();
        if (old != value)
          write(value);
        return old;
      }

      Integer (*read)() = nullptr;
      void (*write)(Integer) = nullptr;
    };

    /// The thread settings of the BLAS libraries that are in this process.
    struct Libraries
    {
      Libraries()
      {
        // The values of openblas_get_parallel().
        enum Build
        {
          pthreads = 1,
          openmp = 2
        };
        const auto parallel = find<int()>("openblas_get_parallel");
        const auto configuration = find<const char *()>("openblas_get_config");
        if (parallel == nullptr || configuration == nullptr)
          return;
        if (parallel() == pthreads)
          of_process = {find<int()>("openblas_get_num_threads"),
                        find<void(int)>("openblas_set_num_threads")};
        else if (parallel() == openmp)
          of_thread = {find<int()>("omp_get_max_threads"),
                       find<void(int)>("omp_set_num_threads")};
        else
          // Without its locks it gives wrong results, and before 0.3.28 it does
          // not tell.
          is_reentrant =
            std::string_view(configuration()).find("USE_LOCKING") !=
            std::string_view::npos;
      }

      const Setting<int> &
      openblas(const BlasThreads::Reach reach) const
      {
        return reach == BlasThreads::Reach::process ? of_process : of_thread;
      }

      Setting<int> of_process, of_thread;
      const Setting<std::int64_t> blis{
        find<std::int64_t()>("bli_thread_get_num_threads"),
        find<void(std::int64_t)>("bli_thread_set_num_threads")};
      int (*const exchange_mkl)(int) =
        find<int(int)>("MKL_Set_Num_Threads_Local");
      int (*const mkl_threads)() = find<int()>("MKL_Get_Max_Threads");
      bool is_reentrant = true;
    };

    const Libraries &
    libraries()
    {
      static const Libraries found;
      return found;
    }
  } // namespace

  BlasThreads::BlasThreads(const Reach reach, const unsigned int n_threads)
    : reach(reach)
    , outer(libraries().openblas(reach).exchange(static_cast<int>(n_threads)))
    , outer_blis(libraries().blis.exchange(n_threads))
  {
    if (reach == Reach::thread && libraries().exchange_mkl != nullptr)
      outer_mkl = libraries().exchange_mkl(static_cast<int>(n_threads));
  }

  BlasThreads::~BlasThreads()
  {
    libraries().openblas(reach).exchange(outer);
    libraries().blis.exchange(outer_blis);
    if (reach == Reach::thread && libraries().exchange_mkl != nullptr)
      libraries().exchange_mkl(outer_mkl);
  }

  unsigned int
  BlasThreads::current()
  {
    const auto read = [](const auto function)
    { return function != nullptr ? static_cast<int>(function()) : 1; };
    const Libraries &found = libraries();
    return std::max({1, read(found.of_process.read), read(found.of_thread.read),
                     read(found.blis.read), read(found.mkl_threads)});
  }

  bool
  BlasThreads::is_reentrant()
  {
    return libraries().is_reentrant;
  }
} // namespace ParaDiag::internal
