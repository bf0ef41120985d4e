#ifndef PARADIAG_PROCESS_GRID_H
#define PARADIAG_PROCESS_GRID_H

#include <mpi.h>

#include <memory>

namespace ParaDiag
{
  /**
   * Splits the ranks into time ranks x space ranks. Build the triangulation,
   * matrices and vectors on space_communicator(), and give time_communicator()
   * to the TimeStepper. Both stay valid as long as this object or a copy lives.
   */
  class ProcessGrid
  {
  public:
    /**
     * Collective. Consecutive ranks of @p communicator share a mesh. Throws
     * InvalidInput unless @p n_time_ranks divides the number of ranks.
     */
    ProcessGrid(MPI_Comm communicator, unsigned int n_time_ranks);

    /// The ranks that hold the same part of the mesh, and share the steps.
    MPI_Comm
    time_communicator() const;

    /// The ranks that share one copy of the mesh.
    MPI_Comm
    space_communicator() const;

  private:
    struct Ranks;
    std::shared_ptr<const Ranks> ranks;
  };
} // namespace ParaDiag

#endif
