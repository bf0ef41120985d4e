#pragma once

#include <boost/core/noncopyable.hpp>

#include <mutex>

namespace ParaDiag::internal
{
  /// Held while Trilinos or MUMPS is used. Neither is thread-safe, and both may
  /// call MPI.
  inline std::recursive_mutex library_mutex;

  /// Whether MPI has been initialised and not yet finalised.
  bool
  mpi_is_running();

  /// Throws InvalidInput unless MPI's thread level lets this thread call it
  /// now.
  void
  check_mpi_thread();

  /// Marks the calling thread as one that communicates, and refuses a second at
  /// any thread level: the ranks might not agree on whose turn it is.
  class CollectiveUse : boost::noncopyable
  {
  public:
    /// Calls check_mpi_thread().
    CollectiveUse();
    ~CollectiveUse();
  };
} // namespace ParaDiag::internal
