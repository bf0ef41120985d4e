#pragma once

#include <functional>
#include <mutex>
#include <vector>

namespace ParaDiag::internal
{
  /// A stock of reusable objects, such as a callback with its vectors, of which
  /// each thread borrows one at a time.
  template <typename T>
  class Pool
  {
  public:
    /// Runs @p work on one that is idle, or on a new one from @p make.
    template <typename Work>
    void
    use(const std::function<T()> &make, const Work &work)
    {
      std::unique_lock lock(mutex);
      T object = idle.empty() ? make() : std::move(idle.back());
      if (!idle.empty())
        idle.pop_back();
      lock.unlock();
      work(object);
      lock.lock();
      idle.push_back(std::move(object));
    }

  private:
    std::vector<T> idle;
    std::mutex mutex;
  };
} // namespace ParaDiag::internal
