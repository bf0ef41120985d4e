#include "base/linalg/matrix.h"

#include <sys/mman.h>

#include <cstdlib>
#include <new>

namespace ParaDiag::internal
{
  void
  Release::operator()(void *memory) const
  {
    if (owner)
      return;
    if (mapped_bytes > 0)
      munmap(memory, mapped_bytes);
    else
      std::free(memory);
  }

  std::unique_ptr<void, Release>
  allocate(const std::size_t bytes, const Pages pages)
  {
    // The heap reuses pages, which saves faults, but calloc may touch them all.
    constexpr std::size_t megabyte = 1 << 20;
    if (bytes < (pages == Pages::on_demand ? megabyte / 4 : 32 * megabyte))
    {
      void *const memory = pages == Pages::recycled ? std::malloc(bytes + 1) :
                                                      std::calloc(bytes + 1, 1);
      if (memory == nullptr)
        throw std::bad_alloc();
      return {memory, Release()};
    }

    void *const memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) // NOLINT(performance-no-int-to-ptr)
      throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    // Faulting in small pages costs more than the first sweep over them. Only a
    // hint.
    if (bytes >= 8 * megabyte)
      madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return {memory, Release{bytes}};
  }
} // namespace ParaDiag::internal
