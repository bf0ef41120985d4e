// For sanitized builds. Open MPI leaks even in a program that only starts and
// ends it, so what it allocates in those two calls is not counted. Suppressing
// its libraries by name would also hide a communicator or type of ours.

#include <mpi.h>
#include <sanitizer/lsan_interface.h>

extern "C" int
MPI_Init_thread(int *argc, char ***argv, const int required, int *provided)
{
  const __lsan::ScopedDisabler not_counted;
  return PMPI_Init_thread(argc, argv, required, provided);
}

extern "C" int
MPI_Finalize()
{
  const __lsan::ScopedDisabler not_counted;
  return PMPI_Finalize();
}

// Open MPI unloads its plugins before leaks are counted, which would leave
// theirs without the name that leaks.supp knows them by.
extern "C" int
dlclose(void * /*library*/)
{
  return 0;
}
