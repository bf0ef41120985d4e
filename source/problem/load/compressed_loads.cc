#include "problem/load/compressed_loads.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  CompressedLoads::CompressedLoads(const LoadTimes &times,
                                   const LowRank &changes,
                                   const ConstView offset)
    : CompressedLoads(times,
                      low_rank_sum(changes, offset, ones(1, times.size())))
  {
  }

  CompressedLoads::CompressedLoads(const LoadTimes &times, Matrix loads)
    : CompressedLoads(times, LowRank{std::move(loads), identity(times.size())})
  {
  }

  CompressedLoads::CompressedLoads(const LoadTimes &times, LowRank factors)
    : factors(std::move(factors))
  {
    for (std::size_t j = 0; j < times.size(); ++j)
      if (times[j])
        columns[{times[j]->step, times[j]->node}] = j;
  }

  bool
  CompressedLoads::holds(const std::optional<StageTime> &time) const
  {
    return time && columns.count({time->step, time->node}) > 0;
  }

  void
  CompressedLoads::read(const StageTime time, const View f) const
  {
    multiply(factors.left,
             factors.right.columns(columns.at({time.step, time.node}), 1), f);
  }

  std::optional<Matrix>
  CompressedLoads::amplitudes(const LoadTimes &times) const
  {
    Matrix result(factors.rank(), times.size());
    for (std::size_t j = 0; j < times.size(); ++j)
    {
      if (!times[j])
        continue;
      const auto found = columns.find({times[j]->step, times[j]->node});
      if (found == columns.end())
        return std::nullopt;
      copy(factors.right.columns(found->second, 1), result.columns(j, 1));
    }
    return result;
  }
} // namespace ParaDiag::internal
