#include "problem/load/compressed_loads.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  CompressedLoads::CompressedLoads(const LoadTimes &times,
                                   const LowRank &changes,
                                   const ConstView offset)
    : factors(low_rank_sum(changes, offset, ones(1, times.size())))
  {
    for (std::size_t j = 0; j < times.size(); ++j)
      if (times[j])
        columns[{times[j]->step, times[j]->node}] = j;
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
