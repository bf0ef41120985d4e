#pragma once

#include "linalg/anderson.h"
#include "nonlinear/amended_load.h"
#include "nonlinear/linearization.h"
#include "nonlinear/sampling.h"
#include "policy/policy.h"

namespace ParaDiag::internal
{
  /// The linear solver of a window iteration, for one Jacobian.
  struct LinearizedSolver
  {
    LinearizedSolver(std::shared_ptr<Linearization> jacobian,
                     const WindowOperator &plain,
                     const SolverSettings &settings,
                     const RunShape &run)
      : linearization(std::move(jacobian))
      , lhs{linearization->workspace().solvers, plain.grid, plain.equation,
            plain.clock}
      , policy(linearization->workspace(), lhs, settings, run)
    {
    }

    const std::shared_ptr<Linearization> linearization;
    const WindowOperator lhs;
    Policy policy;
  };

  /**
   * Newton's iteration for a whole window with one Jacobian J, after Gander and
   * Halpern. The remainder N - J X goes into the load. It is evaluated at a few
   * columns, on which Anderson's method acts, until the window seems to pass;
   * then the true N of every column decides.
   */
  class WindowIteration
  {
  public:
    /// @p lhs has no Jacobian. @p seed is null, or has the factors of the
    /// window before.
    WindowIteration(const WindowOperator &lhs,
                    const Window &window,
                    const WindowForces &forces,
                    double tolerance,
                    std::size_t most_samples,
                    const Solution *seed);

    enum class State
    {
      converging,
      /// A better Jacobian may help.
      slow,
      passed,
      failed
    };

    /// One linear solve. @p is_new says that the @p solver is not the last one.
    State
    iterate(LinearizedSolver &solver, bool is_new);

    /// The mean of the last iterate's columns.
    Matrix
    average() const;

    /// After State::passed.
    Solution
    accept();

    std::size_t
    n_samples() const
    {
      return chosen.columns.size();
    }

    unsigned int n_iterations = 0;

  private:
    /// Chooses new columns and evaluates the remainder there. False if they are
    /// too many, or it is not finite.
    bool
    sample(const Linearization &linearization);

    /// The true forces of all columns, times the weights of the sketch.
    Matrix
    true_forces();

    /// Judges X with these sketched @p forces, and returns the excess.
    double
    judge(const Policy &policy, ConstView sketched_forces);

    const WindowOperator &lhs;
    const Window &window;
    const WindowForces &forces;
    const double tolerance;
    const std::size_t most_samples;
    const Solution *const seed;
    const std::size_t s = lhs.equation.n_stages();

    AmendedLoad load;
    Sampling sampling;
    Anderson anderson;

    /// Random, and what multiplies the forces in R * omega.
    const Matrix omega, force_omega;

    std::optional<Solution> x;
    Extent extent;
    Accuracy accuracy;

    /// The remainder at the chosen columns: in the last load, and for its
    /// solution.
    Skeleton chosen;
    Matrix used, found;

    /// Of the last iterate.
    double excess = infinity;
    double residual_norm = infinity;

    /// At the last full estimate, or zero.
    double excess_per_residual = 0;
    /// Anderson's method pays only if the plain iteration is not fast.
    bool accelerates = false;
    unsigned int n_stalls = 0, n_checks = 0;
  };
} // namespace ParaDiag::internal
