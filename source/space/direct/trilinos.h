#pragma once

// Tpetra views of our blocks. A heavy header: only for files that call
// Trilinos.

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"
#include "base/settings/message.h"

#include <Teuchos_DefaultMpiComm.hpp>
#include <Teuchos_DefaultSerialComm.hpp>
#include <Tpetra_Map.hpp>
#include <Tpetra_MultiVector.hpp>
#include <Tpetra_Operator.hpp>

#include <any>
#include <mutex>

namespace ParaDiag::internal::Trilinos
{
  using Map = Tpetra::Map<>;
  using MultiVector = Tpetra::MultiVector<double>;
  using Operator = Tpetra::Operator<double>;

  static_assert(
    std::is_same_v<MultiVector::device_type::memory_space, Kokkos::HostSpace>,
    "paradiag needs a Trilinos whose default node is on the host.");

  /// Whether Kokkos has ended, as it does with deal.II's MPI_InitFinalize
  /// from 9.6 on.
  inline bool has_ended = false;

  /// Call this before Tpetra objects are made or used. The first Map starts
  /// Kokkos, unless deal.II has, and then also ends it at exit.
  inline void
  check_running()
  {
    require(!has_ended,
            "Amesos2 and MueLu need Kokkos, which has been finalised. Solve "
            "before MPI_InitFinalize ends, or use another backend.");
  }

  /// Lets Kokkos set #has_ended. Call this after a Map has been made.
  inline void
  watch_kokkos()
  {
    static std::once_flag once;
    std::call_once(once, []
                   { Kokkos::push_finalize_hook([] { has_ended = true; }); });
  }

  /// Holds on to an @p object that cannot be freed until the process ends.
  /// The caller must have the library_mutex.
  inline void
  keep_for_good(std::any object)
  {
    // Never destroyed, since that would free them after all.
    static auto *const kept = new std::vector<std::any>();
    kept->push_back(std::move(object));
  }

  /// Frees @p object, unless that would abort because Kokkos or MPI has ended.
  template <typename T>
  void
  release(Teuchos::RCP<T> &object, const bool uses_mpi)
  {
    const std::lock_guard lock(library_mutex);
    if (has_ended || (uses_mpi && !mpi_is_running()))
      keep_for_good(object);
    object.reset();
  }

  inline Teuchos::RCP<const Map>
  make_map(const Communicator &communicator, const std::size_t local_size)
  {
    check_running();
    const auto global_size = static_cast<Tpetra::global_size_t>(
      communicator.offsets(local_size).back());
    Teuchos::RCP<const Teuchos::Comm<int>> ranks;
    if (communicator.size() == 1)
      ranks = Teuchos::rcp(new Teuchos::SerialComm<int>());
    else
      ranks = Teuchos::rcp(new Teuchos::MpiComm<int>(communicator.handle()));
    const auto map = Teuchos::rcp(new Map(global_size, local_size, 0, ranks));
    watch_kokkos();
    return map;
  }

  /// A multivector on the memory of a contiguous block.
  inline Teuchos::RCP<MultiVector>
  wrap(const Teuchos::RCP<const Map> &map, const View x)
  {
    check_running();
    const MultiVector::dual_view_type::t_dev entries(x.data, x.n_rows,
                                                     x.n_columns);
    return Teuchos::rcp(
      new MultiVector(map, MultiVector::dual_view_type(entries, entries)));
  }
} // namespace ParaDiag::internal::Trilinos
