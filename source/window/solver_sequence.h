#pragma once

#include "window/shifted_solver.h"

namespace ParaDiag::internal
{
  /**
   * An iterative solver for right-hand sides that resemble the earlier ones.
   * Each solve starts from the best combination of the last solutions, after
   * Fischer, and is judged by its true residual.
   */
  class SolverSequence
  {
  public:
    /// The solutions that it keeps, each with its image.
    static constexpr std::size_t capacity = 16;

    /// For the @p solver of a M + b A, to the relative residual @p accuracy.
    SolverSequence(const SolverCache &cache,
                   double a,
                   double b,
                   ShiftedSolver solver,
                   double accuracy);

    /// For one column.
    void
    solve(View x);

  private:
    /// With weighted rows.
    Matrix
    apply(ConstView x) const;

    double
    norm(ConstView x) const;

    /// Keeps what is new in @p x, if anything is.
    void
    remember(Matrix x);

    const SolverCache &cache;
    const double a, b, accuracy;
    const ShiftedSolver solver;
    std::vector<double> magnitudes, weights;

    /// The images are orthonormal.
    Matrix solutions, images;
    std::size_t size = 0;
  };
} // namespace ParaDiag::internal
