#include "base/parallel/mpi_threads.h"

#include "base/settings/message.h"

#include <mpi.h>

#include <atomic>

namespace ParaDiag::internal
{
  namespace
  {
    std::atomic<unsigned int> n_communicating{0};
    thread_local unsigned int depth = 0;

    constexpr const char *one_at_a_time =
      "A stepper on another thread is communicating over MPI. Use the two one "
      "after the other, in the same order on all ranks.";
  } // namespace

  bool
  mpi_is_running()
  {
    int initialized = 0;
    int finalized = 0;
    MPI_Initialized(&initialized);
    MPI_Finalized(&finalized);
    return initialized != 0 && finalized == 0;
  }

  void
  check_mpi_thread()
  {
    int level = MPI_THREAD_MULTIPLE;
    int is_main = 1;
    if (mpi_is_running())
    {
      MPI_Query_thread(&level);
      MPI_Is_thread_main(&is_main);
    }
    require(
      level >= MPI_THREAD_SERIALIZED || is_main != 0,
      "MPI was initialised for its main thread alone. Call paradiag from that "
      "thread, or initialise MPI with MPI_THREAD_SERIALIZED, as deal.II does.");
    require(level >= MPI_THREAD_MULTIPLE ||
              n_communicating == (depth > 0 ? 1 : 0),
            one_at_a_time);
  }

  CollectiveUse::CollectiveUse()
  {
    if (depth == 0)
    {
      // Waits for a solver on one rank, and keeps out those that come later.
      const std::lock_guard lock(library_mutex);
      check_mpi_thread();
      require(n_communicating == 0, one_at_a_time);
      ++n_communicating;
    }
    ++depth;
  }

  CollectiveUse::~CollectiveUse()
  {
    if (--depth == 0)
      --n_communicating;
  }
} // namespace ParaDiag::internal
