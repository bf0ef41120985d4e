#pragma once

// The choices of poles that Section 2.2 of Kressner, Massei and Zhu compares.

#include "linear/krylov/arnoldi.h"
#include "linear/paper/correction_equation.h"

namespace ParaDiag::internal
{
  /// Gives the poles (shifts) for the rational Krylov method or for ADI, of the
  /// family that the settings name, in batches that can be factorised at the
  /// same time.
  class PoleSequence
  {
  public:
    /// @p reduction is the factor by which the residual has to fall.
    PoleSequence(const CorrectionEquation &equation, double reduction);

    /// Only Shifts::adaptive looks at the two spaces.
    std::vector<ShiftPair>
    next(const Arnoldi *in_space = nullptr, const Arnoldi *in_time = nullptr);

    /// The poles after which they come again; 0 if they never do.
    std::size_t
    period() const
    {
      return cycle.size();
    }

    /// Factorisations are worth keeping if the poles come again.
    Retention
    retention() const
    {
      return cycle.empty() ? Retention::discard : Retention::keep;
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

    const WindowOperator &lhs;
    const Shifts family;
    const ZolotarevProblem problem;
    std::vector<ShiftPair> cycle;
    std::vector<ShiftPair> used;
    bool alternates = false;
  };

  /// The solvers for A + shift M, for one @p side of some @p pairs. The threads
  /// and the time ranks share the factorisations, so those of other ranks are
  /// empty.
  std::vector<std::optional<ShiftedSolver>>
  factorize_poles(SolverCache &cache,
                  const Grid &grid,
                  const std::vector<ShiftPair> &pairs,
                  double ShiftPair::*side,
                  Retention retention);

  /// The diameter of a disc that stands for the numerical range of B2^-1 B1;
  /// exact for backward Euler.
  Interval
  time_disc(const WindowEquation &equation, std::size_t n_steps);
} // namespace ParaDiag::internal
