#pragma once

// Tpetra views of our blocks. A heavy header: only for files that call
// Trilinos.

#include "linalg/matrix.h"
#include "parallel/communicator.h"

#include <Teuchos_DefaultMpiComm.hpp>
#include <Teuchos_DefaultSerialComm.hpp>
#include <Tpetra_Map.hpp>
#include <Tpetra_MultiVector.hpp>
#include <Tpetra_Operator.hpp>

#include <mutex>

namespace ParaDiag::internal::Trilinos
{
  using Map = Tpetra::Map<>;
  using MultiVector = Tpetra::MultiVector<double>;
  using Operator = Tpetra::Operator<double>;

  static_assert(
    std::is_same_v<MultiVector::device_type::memory_space, Kokkos::HostSpace>,
    "paradiag needs a Trilinos whose default node is on the host.");

  /// Held while any Trilinos object is made, used or destroyed: Teuchos is not
  /// thread-safe.
  inline std::recursive_mutex mutex;

  /// The first Map starts Kokkos, unless the program has, and then also ends it
  /// at exit.
  inline Teuchos::RCP<const Map>
  make_map(const Communicator &communicator, const std::size_t local_size)
  {
    const auto global_size = static_cast<Tpetra::global_size_t>(
      communicator.offsets(local_size).back());
    Teuchos::RCP<const Teuchos::Comm<int>> ranks;
    if (communicator.size() == 1)
      ranks = Teuchos::rcp(new Teuchos::SerialComm<int>());
    else
      ranks = Teuchos::rcp(new Teuchos::MpiComm<int>(communicator.handle()));
    return Teuchos::rcp(new Map(global_size, local_size, 0, ranks));
  }

  /// A multivector on the memory of a contiguous block.
  inline Teuchos::RCP<MultiVector>
  wrap(const Teuchos::RCP<const Map> &map, const View x)
  {
    const MultiVector::dual_view_type::t_dev entries(x.data, x.n_rows,
                                                     x.n_columns);
    return Teuchos::rcp(
      new MultiVector(map, MultiVector::dual_view_type(entries, entries)));
  }

  /// A function on blocks as an operator, of the kind that Belos applies.
  class BlockOperator : public Operator
  {
  public:
    using Function = std::function<void(ConstView, View)>;

    BlockOperator(const Teuchos::RCP<const Map> &map, Function function)
      : map(map)
      , function(std::move(function))
    {
    }

    Teuchos::RCP<const Map>
    getDomainMap() const override
    {
      return map;
    }
    Teuchos::RCP<const Map>
    getRangeMap() const override
    {
      return map;
    }

    void
    apply(const MultiVector &x,
          MultiVector &y,
          const Teuchos::ETransp mode,
          const double alpha,
          const double beta) const override
    {
      if (mode != Teuchos::NO_TRANS || alpha != 1 || beta != 0 ||
          !x.isConstantStride() || !y.isConstantStride())
        throw std::logic_error(
          "Belos asked for more than y = Op x on evenly spaced columns.");
      const auto from = x.getLocalViewHost(Tpetra::Access::ReadOnly);
      const auto to = y.getLocalViewHost(Tpetra::Access::ReadWrite);
      function(
        {from.data(), x.getLocalLength(), x.getNumVectors(), x.getStride()},
        {to.data(), y.getLocalLength(), y.getNumVectors(), y.getStride()});
    }

  private:
    const Teuchos::RCP<const Map> map;
    const Function function;
  };
} // namespace ParaDiag::internal::Trilinos
