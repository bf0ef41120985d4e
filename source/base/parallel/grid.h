#pragma once

#include "base/parallel/communicator.h"

namespace ParaDiag::internal
{
  /// The indices [first, first + count).
  struct Range
  {
    std::size_t first = 0;
    std::size_t count = 0;

    std::size_t
    end() const
    {
      return first + count;
    }
  };

  /// Part @p part of @p n items dealt out evenly, in order.
  inline Range
  share_of(const std::size_t n,
           const std::size_t part,
           const std::size_t n_parts)
  {
    const std::size_t first = n * part / n_parts;
    return {first, n * (part + 1) / n_parts - first};
  }

  /**
   * The ranks as time x space. The space ranks share the rows of a window. The
   * time ranks share what is left in one of two ways: *by steps* (all of the
   * rows, some of the steps), where M and A are applied, and *by rows*, where
   * operators in time are. With one time rank the two are the same matrix.
   */
  struct Grid
  {
    Communicator time;
    Communicator space;

    /// This time rank's share of @p n steps, rows or frequencies.
    Range
    mine(const std::size_t n) const
    {
      return share_of(n, time.rank(), time.size());
    }

    /// Runs @p work, and throws on the whole grid if it throws anywhere.
    void
    together(const std::function<void()> &work) const
    {
      time.together([&] { space.together(work); });
    }

    /// Runs @p work together(), and returns what it throws, or null.
    std::exception_ptr
    failure_of(const std::function<void()> &work) const
    {
      // A failure of another rank from before this point is not ours to catch.
      together([] {});
      try
      {
        together(work);
      }
      catch (...)
      {
        return std::current_exception();
      }
      return nullptr;
    }

    /// The same for an @p Error alone.
    template <typename Error>
    std::exception_ptr
    caught(const std::function<void()> &work) const
    {
      std::exception_ptr failure = failure_of(work);
      try
      {
        if (failure)
          std::rethrow_exception(failure);
      }
      catch (const Error &)
      {
        return failure;
      }
      return nullptr;
    }

    double
    sum(const double x) const
    {
      return time.sum(space.sum(x));
    }
    double
    max(const double x) const
    {
      return time.max(space.max(x));
    }
    double
    min(const double x) const
    {
      return time.min(space.min(x));
    }

    /// The sum over the time ranks of something that the space ranks do
    /// together.
    std::size_t
    count(const std::size_t n) const
    {
      return static_cast<std::size_t>(time.sum(static_cast<double>(n)));
    }

    bool
    all(const bool condition) const
    {
      return time.all(space.all(condition));
    }
  };
} // namespace ParaDiag::internal
