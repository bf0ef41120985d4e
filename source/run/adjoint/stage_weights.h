#pragma once

#include "problem/unknowns/condensed_system.h"
#include "run/adjoint/trajectory.h"
#include "time/schemes/rules.h"
#include "time/schemes/time_grid.h"

namespace ParaDiag::internal
{
  /// The weight with which each stage of a forward run enters a gradient: first
  /// a few earlier states, then the stages of one adjoint window. If the
  /// adjoint solution there is patterns * time_factors, these are time_factors
  /// * B, for each of the scheme's matrices B in time.
  class StageWeights
  {
  public:
    /// The @p time_factors belong to the equations of a @p rule in the steps
    /// after the @p first ones.
    StageWeights(const StepRule &rule,
                 std::size_t first,
                 ConstView time_factors,
                 const CondensedSystem &dofs);

    /// @p rows * B for the matrix B of a @p symbol, earlier states included.
    Matrix
    through(const Symbol &symbol, ConstView rows) const;

    /// A row that is zero in the columns on which a @p symbol never acts.
    Matrix
    reach_of(const Symbol &symbol) const;

    std::size_t
    n_columns() const
    {
      return n_earlier + time_factors.n_columns;
    }

    StageTime
    stage_time(std::size_t column) const;

    /// The column of a @p piece that has the same stage.
    std::size_t
    place_in(const SolvedWindow &piece, std::size_t column) const;

    const StepRule &rule;
    const std::size_t n_earlier;

    /// By Term: the weights of the free unknowns, and of prescribed values.
    std::vector<Matrix> on_free, on_lift;

    /// The weights of the varying matrices; empty if there are none.
    Matrix on_terms;

  private:
    const std::size_t first;
    const ConstView time_factors;
  };
} // namespace ParaDiag::internal
