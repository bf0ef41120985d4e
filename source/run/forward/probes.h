#pragma once

#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// The weights of the @p probes on full vectors, checked, as rows on the
  /// first space rank.
  SparseMatrix
  probe_weights(const std::vector<Problem::Probe> &probes,
                const DofMap &dofs,
                const Grid &grid);

  /// The user's probes, as rows on the first space rank that act on the free
  /// unknowns and the boundary values. No state is formed for them.
  class Probes
  {
  public:
    Probes(const Problem &problem,
           const DofMap &dofs,
           const Forcing &forcing,
           const Grid &grid,
           FeedbackWatch &watch);

    /// Hands the probes their values in a window that starts from the free
    /// state @p start.
    void
    read(const Solution &solution,
         ConstView start,
         ConstView boundary_values,
         std::size_t first_step,
         std::size_t n_stages) const;

  private:
    const std::vector<Problem::Probe> &probes;
    const Forcing &forcing;
    const Grid &grid;
    FeedbackWatch &watch;
    SparseMatrix on_free, on_boundary;

    /// What the inhomogeneities of the constraints add to each probe.
    Matrix constants;
  };
} // namespace ParaDiag::internal
