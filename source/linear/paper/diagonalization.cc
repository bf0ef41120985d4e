// ParaDiag-I, after Maday and Ronquist, as in the introduction of Kressner,
// Massei and Zhu. For distinct steps B2^-1 B1 has distinct real eigenvalues,
// and in its eigenvectors the steps are independent.

#include "linear/paper/diagonalization.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "linear/solver/linear_method.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A solve loses so much of its accuracy, which refinement regains.
    constexpr double largest_condition = 1e8;
    constexpr unsigned int most_refinements = 8;

    /// The inverse of a lower triangular matrix. Substitution keeps the digits
    /// of its small entries, which pivoting would lose.
    Matrix
    inverse_of_lower(const ConstView a)
    {
      Matrix result = identity(a.n_rows);
      for (std::size_t j = 0; j < a.n_rows; ++j)
        for (std::size_t i = j; i < a.n_rows; ++i)
        {
          for (std::size_t k = j; k < i; ++k)
            result(i, j) -= a(i, k) * result(k, j);
          result(i, j) /= a(i, i);
        }
      return result;
    }

    /// The V of B1 V = B2 V diag(shifts), for steps that look back one step.
    /// From the first step whose size recurs, its rows are not finite.
    Matrix
    eigenvectors_in_time(const WindowEquation &equation,
                         const std::size_t n_steps)
    {
      Matrix vectors = identity(n_steps);
      for (std::size_t j = 0; j < n_steps; ++j)
      {
        const double shift = equation.mass.of_step(j).leading()(0, 0) /
                             equation.stiffness.leading()(0, 0);
        for (std::size_t k = j + 1; k < n_steps; ++k)
        {
          const Symbol &mass = equation.mass.of_step(k);
          vectors(k, j) =
            vectors(k - 1, j) *
            (shift * equation.stiffness.past(0, 1) - mass.past(0, 1)) /
            (mass.leading()(0, 0) - shift * equation.stiffness.leading()(0, 0));
        }
      }
      return vectors;
    }

    /// Solves a window through B1 V = B2 V diag(mu), by one system with A +
    /// mu_k M for each step. The time ranks and threads share those.
    class DiagonalSolver
    {
    public:
      DiagonalSolver(const WindowOperator &lhs, const std::size_t n_steps)
        : lhs(lhs)
        , solvers(lhs.grid.mine(n_steps).count)
        , from_modes(transposed(eigenvectors_in_time(lhs.equation, n_steps)))
        , to_modes(transposed(inverse_of_lower(
            transposed(lhs.equation.stiffness.applied_to(from_modes)))))
      {
        const Phase phase(lhs.clock, &Report::Times::frequencies);
        const double weight = lhs.equation.stiffness.leading()(0, 0);
        const std::size_t first = lhs.grid.mine(n_steps).first;
        parallel_for(
          solvers.size(),
          [&](const std::size_t k)
          {
            solvers[k] = lhs.solvers.get(
              lhs.equation.mass.of_step(first + k).leading()(0, 0) / weight, 1,
              Retention::discard);
          },
          lhs.solvers.thread_safe);
        lhs.grid.time.handshake();
      }

      /// Both are dealt out by steps.
      Matrix
      solve(const ConstView f) const
      {
        Matrix y = transformed(f, to_modes);
        const Phase phase(lhs.clock, &Report::Times::frequencies);
        parallel_for(
          solvers.size(),
          [&](const std::size_t k) { solvers[k].solve(y.columns(k, 1)); },
          lhs.solvers.thread_safe);
        return transformed(y, from_modes);
      }

    private:
      Matrix
      transformed(const ConstView x, const ConstView matrix) const
      {
        const Phase phase(lhs.clock, &Report::Times::transforms);
        Matrix storage;
        return to_steps(
          lhs.grid,
          product(by_rows(lhs.grid, x, matrix.n_rows, 1, storage), matrix),
          x.n_rows, 1);
      }

      const WindowOperator &lhs;
      std::vector<ShiftedSolver> solvers;

      /// V^T and (B2 V)^-T.
      const Matrix from_modes, to_modes;
    };

    /// Method::diagonalization, with iterative refinement until only rounding
    /// is left, so that errors grow no more than those of plain steps. The last
    /// correction is the error that it shows the judge.
    class Diagonalization : public WindowSolver
    {
    public:
      explicit Diagonalization(const SolverSetup &setup)
        : lhs(setup.lhs)
        , n_run_steps(setup.run.n_run_steps)
      {
      }

      Proposal
      solve(const Window &window, const Request &request) override
      {
        const Grid &grid = lhs.grid;
        const std::size_t n_steps = window.n_steps;
        const Matrix load = window.load.dense();
        const DiagonalSolver solver(lhs, n_steps);
        Solution solution{solver.solve(load), {}};
        Matrix &x = solution.dense;

        const Phase phase(lhs.clock, &Report::Times::verification);
        const double n_windows =
          static_cast<double>(n_run_steps) / static_cast<double>(n_steps);
        StepDefects defects;
        for (double last = grid.max(max_norm(x));
             solution.counts.n_iterations < most_refinements;)
        {
          Matrix residual = lhs.apply(x, n_steps);
          add(-1, load, residual);
          defects.residual = relative(frobenius_norm(grid, residual),
                                      frobenius_norm(grid, load));
          // A single step is a plain one.
          if (n_steps == 1)
            break;

          const Matrix error = solver.solve(residual);
          add(-1, error, x);
          ++solution.counts.n_iterations;
          const double size = grid.max(max_norm(error));
          defects.largest = {n_windows * frobenius_norm(grid, error),
                             n_windows * size};
          defects.peaks =
            peaks_with(grid.space, window,
                       states_at(grid, solution, 1, n_steps, {n_steps - 1, 1}));
          const double gain = relative(size, std::exchange(last, size));
          if (!(gain < 0.5) ||
              (gain * size <= epsilon * grid.max(max_norm(x)) &&
               grid.all(request.judge.assess(defects).meets_goal())))
            break;
        }
        defects.peaks.include(window.peaks);
        if (!is_finite(grid, x))
          return Failure{n_steps > 1 ? Failure::Cause::diverged :
                                       Failure::Cause::overflow};
        return Candidate{std::move(solution), defects};
      }

    private:
      const WindowOperator &lhs;
      const std::size_t n_run_steps;
    };
  } // namespace

  std::size_t
  n_diagonalizable_steps(const WindowEquation &equation,
                         const std::size_t n_steps)
  {
    // Row k of |V| |V^-1| does not depend on later steps, or on the scaling of
    // V.
    const Matrix vectors = eigenvectors_in_time(equation, n_steps);
    const Matrix inverse = inverse_of_lower(vectors);
    for (std::size_t k = 1; k < n_steps; ++k)
    {
      double sum = 0;
      for (std::size_t j = 0; j <= k; ++j)
        for (std::size_t i = 0; i <= j; ++i)
          sum += std::abs(vectors(k, j) * inverse(j, i));
      if (!(sum <= largest_condition))
        return k;
    }
    return n_steps;
  }

  extern const LinearMethod diagonalization_method{
    make_solver<Diagonalization>,
    [](const SolverSettings & /*settings*/, const WindowEquation & /*equation*/)
    {
      return MemoryNeeds{0, 6, MemoryNeeds::Frequencies::kept};
    },
    "Use Method::sequential."};
} // namespace ParaDiag::internal
