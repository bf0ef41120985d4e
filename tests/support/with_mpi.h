#ifndef PARADIAG_TESTS_WITH_MPI_H
#define PARADIAG_TESTS_WITH_MPI_H

#include <mpi.h>

#include <cstdlib>

namespace Tests
{
  /// A fixture that starts MPI for the rest of the process, as Backend::amg
  /// needs it.
  struct WithMpi
  {
    WithMpi()
    {
      int is_running = 0;
      MPI_Initialized(&is_running);
      int provided = 0;
      if (is_running == 0 &&
          MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided) ==
            MPI_SUCCESS)
        static_cast<void>(std::atexit([] { MPI_Finalize(); }));
    }
  };
} // namespace Tests

#endif
