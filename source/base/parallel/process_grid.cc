#include <paradiag/process_grid.h>

#include "base/parallel/communicator.h"
#include "base/settings/message.h"

namespace ParaDiag
{
  /// The time and the space communicator of a ProcessGrid.
  struct ProcessGrid::Ranks
  {
    internal::Communicator time, space;
  };

  ProcessGrid::ProcessGrid(MPI_Comm communicator,
                           const unsigned int n_time_ranks)
  {
    const internal::Communicator all(communicator);
    const double most = all.max(n_time_ranks);
    internal::require(all.min(n_time_ranks) == most,
                      "The number of time ranks differs between ranks. Give "
                      "all ranks the same.");
    internal::require(n_time_ranks > 0 && all.size() % n_time_ranks == 0,
                      all.size(), " ranks cannot be split into ", n_time_ranks,
                      " time ranks. Choose a divisor of the number of ranks.");
    const unsigned int n_space_ranks = all.size() / n_time_ranks;
    ranks = std::make_shared<const Ranks>(
      Ranks{all.split(all.rank() % n_space_ranks),
            all.split(all.rank() / n_space_ranks)});
  }

  MPI_Comm
  ProcessGrid::time_communicator() const
  {
    return ranks->time.handle();
  }

  MPI_Comm
  ProcessGrid::space_communicator() const
  {
    return ranks->space.handle();
  }
} // namespace ParaDiag
