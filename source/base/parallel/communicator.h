#pragma once

#include "base/parallel/mpi_threads.h"

#include <boost/core/noncopyable.hpp>
#include <paradiag/pencil.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <type_traits>

namespace ParaDiag::internal
{
  /// The @p parcels, one after the other.
  template <typename T>
  std::vector<T>
  joined(const std::vector<std::vector<T>> &parcels)
  {
    std::vector<T> all;
    for (const std::vector<T> &parcel : parcels)
      all.insert(all.end(), parcel.begin(), parcel.end());
    return all;
  }

  /**
   * A private duplicate of an MPI communicator. With one rank it calls no MPI
   * function, so serial programs need no MPI_Init.
   *
   * Every collective operation begins with a handshake. A rank that throws
   * inside together() answers that handshake with its failure, so the others
   * throw as well instead of waiting for it.
   */
  class Communicator
  {
  public:
    /// This process alone.
    Communicator() = default;

    explicit Communicator(MPI_Comm communicator);

    /// All ranks of the grid that @p time and @p space span.
    static Communicator
    product(const Communicator &time, const Communicator &space);

    /// The ranks that pass the same @p colour.
    Communicator
    split(unsigned int colour) const;

    unsigned int
    size() const
    {
      return n_ranks;
    }
    unsigned int
    rank() const
    {
      return my_rank;
    }

    /// MPI_COMM_SELF if there is one rank.
    MPI_Comm
    handle() const;

    /// How many of the ranks share this one's memory.
    unsigned int
    ranks_on_node() const;

    /// Whether the two have other ranks in common than this one.
    bool
    overlaps(const Communicator &other) const;

    /// Runs @p work, and throws on all ranks if it throws on one.
    void
    together(const std::function<void()> &work) const;

    /// Throws if another rank has failed. Call it before another library
    /// communicates.
    void
    handshake() const;

    /// Lets the handshakes of all copies throw a Monitor::interruption().
    void
    allow_interruptions() const;

    /// Sums the entries of a contiguous block over the ranks.
    void
    sum(Block<double> x) const;
    void
    max(Block<double> x) const;
    double
    sum(double x) const;
    double
    max(double x) const;
    double
    min(const double x) const
    {
      return -max(-x);
    }
    bool
    all(const bool condition) const
    {
      return max(condition ? 0. : 1.) == 0;
    }

    /// Copies the entries of a contiguous block from @p root.
    void
    broadcast(Block<double> x, unsigned int root) const;

    /// The running sums of the ranks' counts, from 0 to the total.
    std::vector<std::int64_t>
    offsets(std::size_t count) const;

    /// The sizes of an all-to-all: counts[p] units go to or come from rank p.
    struct Layout
    {
      std::vector<std::size_t> counts;
      std::size_t unit_bytes;
    };

    /// MPI_Alltoallv. Counting in units keeps large messages below 2^31.
    void
    all_to_all(const void *send,
               const Layout &sent,
               void *receive,
               const Layout &received) const;

    /// Sends parcels[p] to rank p, and returns what each rank sent here.
    template <typename T>
    std::vector<std::vector<T>>
    exchange(std::vector<std::vector<T>> parcels) const;

    /// The @p items of all ranks, one after the other.
    template <typename T>
    std::vector<T>
    all_gather(const std::vector<T> &items) const
    {
      return joined(exchange(std::vector(n_ranks, items)));
    }

  private:
    struct State;

    void
    reduce(Block<double> x, MPI_Op operation) const;

    /// The handshake itself; @p failure is null on a healthy rank.
    void
    share(const std::exception_ptr &failure) const;

    std::shared_ptr<State> state;
    unsigned int n_ranks = 1;
    unsigned int my_rank = 0;
  };

  template <typename T>
  std::vector<std::vector<T>>
  Communicator::exchange(std::vector<std::vector<T>> parcels) const
  {
    static_assert(std::is_trivially_copyable_v<T>);
    if (n_ranks == 1)
      return parcels;

    Layout sent{{}, sizeof(T)};
    for (const std::vector<T> &parcel : parcels)
      sent.counts.push_back(parcel.size());
    Layout received = sent;
    const Layout one_each{std::vector<std::size_t>(n_ranks, 1),
                          sizeof(std::size_t)};
    all_to_all(sent.counts.data(), one_each, received.counts.data(), one_each);

    std::size_t total = 0;
    for (const std::size_t count : received.counts)
      total += count;
    std::vector<T> incoming(total);
    all_to_all(joined(parcels).data(), sent, incoming.data(), received);

    const T *next = incoming.data();
    for (unsigned int p = 0; p < n_ranks; ++p)
    {
      parcels[p].assign(next, next + received.counts[p]);
      next += received.counts[p];
    }
    return parcels;
  }
} // namespace ParaDiag::internal
