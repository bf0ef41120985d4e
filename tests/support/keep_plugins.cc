// For sanitized builds. Open MPI unloads its plugins before leaks are counted,
// which would leave theirs without the names that leaks.supp knows them by.
extern "C" int
dlclose(void * /*library*/)
{
  return 0;
}
