#pragma once

#include "space/shifted/recycling_gcr.h"
#include "space/shifted/shifted_solver.h"

namespace ParaDiag::internal
{
  /**
   * Solves M X E1^T + A X E2^T = R for the s stages of one step or frequency,
   * by s shifted solves. Unless E1 and E2 are triangular, their eigenvectors
   * make them diagonal, or else QZ triangular.
   */
  class StageSolver
  {
  public:
    StageSolver(SolverCache &cache,
                ComplexMatrix mass,
                ComplexMatrix stiffness,
                Retention retention);

    /// Lets an iterative solver start each real solve from the earlier ones,
    /// and stop at this @p accuracy.
    void
    solve_in_sequence(const SolverCache &cache, double accuracy);

    /// Solves in place; E1 and E2 must be real. With one stage and no sequence,
    /// @p x may hold many steps.
    void
    solve(View x);

    void
    solve(Block<Complex> x);

  private:
    /// Makes a real E1 and E2 diagonal. False if that would lose digits.
    bool
    diagonalize();

    /// Solves for real stages in that form, once for each pair of conjugates.
    void
    solve_diagonal(View x);

    template <typename Number>
    void
    substitute(Block<Number> x);

    const Pencil &pencil;

    /// E1 and E2, made lower triangular.
    ComplexMatrix mass, stiffness;

    /// X = Y * to_stages, where Y solves the triangular system for R *
    /// to_triangle. Empty if X = Y.
    ComplexMatrix to_triangle, to_stages;

    /// The same for a real X after diagonalize(). Y then holds the real and the
    /// imaginary part of the first of two conjugates.
    Matrix to_parts, from_parts;

    std::vector<ShiftedSolver> solvers;

    /// One sequence for each stage after solve_in_sequence(), or none.
    std::vector<RecyclingGcr> sequences;
    Matrix combination, image;
  };
} // namespace ParaDiag::internal
