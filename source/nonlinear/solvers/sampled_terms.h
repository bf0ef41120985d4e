#pragma once

#include "nonlinear/solvers/remainder.h"
#include "nonlinear/solvers/sampling.h"
#include "nonlinear/solvers/window_sketch.h"
#include "nonlinear/steps/anderson.h"
#include "time/window/sketch.h"

namespace ParaDiag::internal
{
  /// A Remainder that is evaluated at a few steps, at which Anderson's method
  /// accelerates it, and interpolated between them.
  class SampledTerms : public Remainder
  {
  public:
    SampledTerms(const WindowOperator &lhs,
                 const Window &window,
                 const WindowSketch &in_time,
                 std::size_t most_samples);

    bool
    sample(const Solution *x,
           const Linearization &linearization,
           double accuracy) override;

    LowRank
    next_load() override;

    void
    restart() override
    {
      earlier.clear();
      used = {};
      anderson.clear();
    }

    Matrix
    estimated_sketch() const override;

    /// Later samples follow these terms through the window.
    Matrix
    true_sketch(const Solution &x, double loss) override;

  private:
    const WindowOperator &lhs;
    const Window &window;
    const WindowTerms &terms = *window.terms;
    const std::vector<Matrix> &weights;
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

    /// WindowTerms::evaluate_full() at those columns.
    Matrix sampled;

    /// The remainders of the iterates before, each at its own columns and with
    /// the weights that take it to the chosen ones.
    std::deque<LowRank> earlier;
  };
} // namespace ParaDiag::internal
