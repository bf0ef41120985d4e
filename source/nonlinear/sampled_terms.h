#pragma once

#include "linalg/anderson.h"
#include "nonlinear/linearization.h"
#include "nonlinear/sampling.h"

namespace ParaDiag::internal
{
  /// The remainder N - J X of the iterates of one window. It is evaluated at a
  /// few columns, on which Anderson's method acts, and interpolated between
  /// them.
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
      used = {};
      anderson.clear();
    }

    /// The interpolated remainder of the last sample(), times @p weights.
    Matrix
    interpolated(ConstView weights) const;

    /// N at every column of @p x, times @p weights. Later samples follow its
    /// course.
    Matrix
    evaluate_all(const Solution &x, ConstView weights);

    /// Anderson's method pays only if the plain iteration is not fast.
    bool accelerates = false;

  private:
    const WindowOperator &lhs;
    const Window &window;
    const WindowTerms &terms = *window.terms;
    const std::size_t most_samples;
    const std::size_t s = lhs.equation.n_stages();
    Sampling sampling;
    Anderson anderson;

    /// The remainder at the chosen columns: in the last load, and for its
    /// solution.
    Skeleton chosen;
    Matrix used, found;
  };
} // namespace ParaDiag::internal
