#pragma once

#include "base/parallel/communicator.h"

#include <paradiag/internal/system.h>

#include <algorithm>

namespace ParaDiag::internal
{
  /// Indices dealt out to the ranks of a communicator in contiguous ranges.
  /// Where the user's are not, it translates between the two numberings.
  class Partition
  {
  public:
    Partition() = default;

    Partition(const Communicator &communicator, const std::size_t local_size)
      : ranks(communicator)
      , offsets(communicator.offsets(local_size))
    {
    }

    /// Numbers the indices that the ranks own in the order of the ranks.
    Partition(const Communicator &communicator, const Ranges &owned);

    /// The index that the user calls @p i; itself if it is out of range.
    Index
    place(Index i) const;

    /// The local row that the user calls @p i, which this rank owns.
    std::size_t
    local_place(const Index i) const
    {
      return place(i) - first();
    }

    /// What the user calls local row @p i.
    Index
    label(std::size_t i) const;

    /// Replaces the user's column indices by their places.
    void
    renumber(SparseRows &entries) const;

    /// Whether this rank has these of the user's indices, and no others.
    bool
    consists_of(const Ranges &owned) const;

    const Communicator &
    communicator() const
    {
      return ranks;
    }
    Index
    first() const
    {
      return offsets[ranks.rank()];
    }
    std::size_t
    size_on(const unsigned int rank) const
    {
      return offsets[rank + 1] - offsets[rank];
    }
    std::size_t
    local_size() const
    {
      return size_on(ranks.rank());
    }
    Index
    global_size() const
    {
      return offsets.back();
    }
    bool
    owns(const Index i) const
    {
      return i >= first() && i < offsets[ranks.rank() + 1];
    }

    std::size_t
    owner(const Index i) const
    {
      return std::upper_bound(offsets.begin(), offsets.end(), i) -
             offsets.begin() - 1;
    }

  private:
    /// Consecutive indices of one rank: #length of them, which start at #label
    /// in the user's numbering and at #place in the contiguous one.
    struct IndexRange
    {
      Index label, place, length;
    };

    Communicator ranks;
    std::vector<Index> offsets{0, 0};

    /// The runs of consecutive indices, sorted by label; null if the numberings
    /// agree.
    std::shared_ptr<const std::vector<IndexRange>> runs;
  };
} // namespace ParaDiag::internal
