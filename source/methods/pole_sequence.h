#pragma once

#include "krylov/arnoldi.h"
#include "krylov/poles.h"

#include <paradiag/settings.h>

namespace ParaDiag::internal
{
  /// The poles of one correction equation, in batches that can be factorised at
  /// the same time.
  class PoleSequence
  {
  public:
    /// @p reduction is the factor by which the residual has to fall.
    PoleSequence(const WindowOperator &lhs,
                 const SolverSettings &settings,
                 Interval spectrum,
                 std::size_t n_steps,
                 double reduction);

    std::vector<ShiftPair>
    next(const Arnoldi &in_space, const Arnoldi &in_time);

    /// Whether the poles come again, so that their factorisations are worth
    /// keeping.
    bool
    repeats() const
    {
      return !cycle.empty();
    }

    /// Zero and infinity each continue from their own last block; all other
    /// poles form one chain.
    std::size_t
    chain_of(const std::size_t index_in_batch) const
    {
      return alternates ? index_in_batch : 0;
    }

  private:
    static constexpr std::size_t batch_size = 4;

    const Shifts family;
    const ZolotarevProblem problem;
    std::vector<ShiftPair> cycle;
    std::vector<ShiftPair> used;
    bool alternates = false;
  };

  /// The diameter of a disc that stands for the numerical range of B2^-1 B1;
  /// exact for backward Euler.
  Interval
  time_disc(const WindowEquation &equation, std::size_t n_steps);
} // namespace ParaDiag::internal
