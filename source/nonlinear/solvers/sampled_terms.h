#pragma once

#include "nonlinear/jacobian/linearization.h"
#include "nonlinear/solvers/anderson.h"
#include "nonlinear/solvers/sampling.h"
#include "time/window/sketch.h"

namespace ParaDiag::internal
{
  /// The remainder N(X) - J X in Newton's iteration on a whole window. It is
  /// evaluated at a few steps, at which Anderson's method accelerates it, and
  /// interpolated between them.
  class SampledTerms
  {
  public:
    SampledTerms(const WindowOperator &lhs,
                 const Window &window,
                 std::size_t most_samples);

    /// Chooses columns for the relative @p accuracy, and evaluates the
    /// remainder of @p x, or of zero, there. False if they are too many, or it
    /// is not finite.
    bool
    sample(const Solution *x,
           const Linearization &linearization,
           double accuracy);

    /// What the remainder adds to the next load.
    LowRank
    next_load();

    /// Forgets the earlier iterates, whose remainder was another function.
    void
    restart()
    {
      earlier.clear();
      used = {};
      anderson.clear();
    }

    /// The interpolated remainder of the last sample(), times @p weights.
    Matrix
    interpolated(ConstView weights) const;

    /// N at every column of @p x, which was the last to be sampled, times @p
    /// weights. The states are formed to the relative @p loss. Later samples
    /// follow N through the window.
    Matrix
    evaluate_all(const Solution &x, ConstView weights, double loss);

  private:
    const WindowOperator &lhs;
    const Window &window;
    const WindowTerms &terms = *window.terms;
    const std::size_t most_samples;
    const std::size_t s = lhs.equation.n_stages();
    Sampling sampling;

    /// Anderson's method finds its weights from these sketches.
    const RowSketch sketch;
    Anderson anderson;

    /// The remainder of the last iterate at the chosen columns, its sketch,
    /// and the sketch of what the last load had there.
    Skeleton chosen;
    Matrix found, found_sketch, used;

    /// N itself at those columns.
    Matrix sampled;

    /// The remainders of the iterates before, each at its own columns and with
    /// the weights that take it to the chosen ones.
    std::deque<LowRank> earlier;
  };
} // namespace ParaDiag::internal
