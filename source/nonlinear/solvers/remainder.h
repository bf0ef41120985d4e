#pragma once

#include "nonlinear/jacobian/linearization.h"

namespace ParaDiag::internal
{
  /// The remainder N(X) - J X, which Newton's iteration on a whole window puts
  /// into the load of its linear solves. All functions are collective.
  class Remainder
  {
  public:
    virtual ~Remainder() = default;

    /// Whether improve() solves for the terms themselves. The linear solves
    /// then need no Jacobian, and have to leave it a rich space.
    virtual bool
    solves_for_terms() const
    {
      return false;
    }

    /// May correct the result @p x of a linear solve for its terms, to a
    /// relative @p accuracy. False if that fails.
    virtual bool
    improve(Solution & /*x*/, double /*accuracy*/)
    {
      return true;
    }

    /// Evaluates the remainder of @p x, or of zero, to the relative @p
    /// accuracy. False if that takes too many columns, or it is not finite.
    virtual bool
    sample(const Solution *x,
           const Linearization &linearization,
           double accuracy) = 0;

    /// What the remainder adds to the next load.
    virtual LowRank
    next_load() = 0;

    /// Forgets the earlier iterates, whose remainder was another function.
    virtual void
    restart()
    {
    }

    /// What the last sample() tells of the remainder's part in the random
    /// columns of a WindowSketch.
    virtual Matrix
    estimated_sketch() const = 0;

    /// The part of the true terms in all its columns, for the @p x that was the
    /// last to be sampled. The states are formed to the relative @p loss.
    virtual Matrix
    true_sketch(const Solution &x, double loss) = 0;
  };
} // namespace ParaDiag::internal
