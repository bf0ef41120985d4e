#include "base/linalg/partition.h"

#include "base/settings/message.h"

namespace ParaDiag::internal
{
  Partition::Partition(const Communicator &communicator, const Ranges &owned)
    : ranks(communicator)
  {
    std::vector<IndexRange> own;
    Index size = 0;
    for (const auto &[start, end] : owned)
    {
      own.push_back({start, size, end - start});
      size += end - start;
    }
    offsets = ranks.offsets(size);
    if (ranks.all(own.empty() || (own.size() == 1 && own[0].label == first())))
      return;

    for (IndexRange &run : own)
      run.place += first();
    std::vector<IndexRange> all = ranks.all_gather(own);
    std::sort(all.begin(), all.end(),
              [](const IndexRange &a, const IndexRange &b)
              { return a.label < b.label; });
    Index next = 0;
    for (const IndexRange &run : all)
    {
      require(run.label == next, "Index ", std::min(next, run.label),
              " is owned by no rank, or by several. Use the DoFHandler's "
              "locally owned indices.");
      next += run.length;
    }
    runs = std::make_shared<const std::vector<IndexRange>>(std::move(all));
  }

  Index
  Partition::place(const Index i) const
  {
    if (!runs || i < 0 || i >= global_size())
      return i;
    const IndexRange &run = *std::prev(std::upper_bound(
      runs->begin(), runs->end(), i,
      [](const Index j, const IndexRange &other) { return j < other.label; }));
    return run.place + (i - run.label);
  }

  Index
  Partition::label(const std::size_t i) const
  {
    const Index own = first() + static_cast<Index>(i);
    if (runs)
      for (const IndexRange &run : *runs)
        if (run.place <= own && own < run.place + run.length)
          return run.label + (own - run.place);
    return own;
  }

  void
  Partition::renumber(SparseRows &entries) const
  {
    if (runs)
      for (Index &column : entries.columns)
        column = place(column);
  }

  bool
  Partition::consists_of(const Ranges &owned) const
  {
    Index next = first();
    for (const auto &[start, end] : owned)
    {
      if (place(start) != next || place(end - 1) != next + (end - 1 - start))
        return false;
      next += end - start;
    }
    return next == offsets[ranks.rank() + 1];
  }
} // namespace ParaDiag::internal
