#include "base/parallel/process_state.h"

#include <cstdlib>

namespace ParaDiag::internal
{
  namespace
  {
    std::mutex guard_mutex;
  } // namespace

  // In glibc, rand() draws from the generator of random().
  ProcessStateGuard::ProcessStateGuard()
    : lock(guard_mutex)
    , users_generator(initstate(1,
                                reinterpret_cast<char *>(generator.data()),
                                sizeof(generator)))
  {
    sigaction(SIGABRT, nullptr, &on_abort);
    sigaction(SIGTERM, nullptr, &on_termination);
  }

  ProcessStateGuard::~ProcessStateGuard()
  {
    sigaction(SIGABRT, &on_abort, nullptr);
    sigaction(SIGTERM, &on_termination, nullptr);
    setstate(users_generator);
  }
} // namespace ParaDiag::internal
