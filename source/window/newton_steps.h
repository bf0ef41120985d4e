#pragma once

#include "window/extrapolation.h"
#include "window/stepping.h"
#include "window/window.h"

namespace ParaDiag::internal
{
  /// About the largest error that a defect of one in each of @p n_steps causes,
  /// unless the problem is unstable.
  inline double
  accumulation(const WindowEquation &equation, const double n_steps)
  {
    return equation.is_second_order ? n_steps * (n_steps + 1) / 2 : n_steps;
  }

  /// What the equations of a window hold beside a constant M and A.
  class Force
  {
  public:
    virtual ~Force() = default;

    /// Writes the term of a @p column of X, which need not be finite.
    virtual void
    evaluate(std::size_t column, ConstView x, View n) = 0;

    /// Solvers for M and A plus its derivative there; null if there is none.
    virtual std::shared_ptr<SolverCache>
    linearize(std::size_t column, ConstView x) = 0;

    virtual double
    time(std::size_t column) const = 0;
  };

  /**
   * Plain steps by a simplified Newton iteration. The stages and their forces
   * are both extrapolated, so that a smooth step takes one solve, and one
   * evaluation that checks it. The Jacobian is kept until it has wasted as much
   * as a new one costs.
   */
  class NewtonSteps
  {
  public:
    struct Goal
    {
      double tolerance = 0;

      /// The accumulation() of the run.
      double accumulation = 1;

      /// In iterations.
      double renewal_cost = 0;
    };

    /// @p weights are those of the force.
    NewtonSteps(SolverCache &plain,
                const WindowEquation &equation,
                const Symbol &weights,
                Goal goal);

    /**
     * Overwrites the right-hand side @p x, of all steps of the @p window, with
     * the solution, and returns the extent. Throws NoConvergence if a step has
     * none.
     */
    Extent
    advance(Force &force, const Window &window, View x);

    /// The next window does not continue the last.
    void
    restart()
    {
      n_differences = 0;
    }

    /// Frees the solvers.
    void
    release()
    {
      solver.reset();
      jacobian.reset();
    }

    /// Whether the Jacobian has proved worse than none.
    bool ignores_jacobian = false;

    Accuracy accuracy;
    unsigned int most_iterations = 0;

  private:
    class Step;

    /// Takes the solvers of @p linearized, or the plain ones if that is null or
    /// singular.
    void
    use(std::shared_ptr<SolverCache> linearized);

    SolverCache &plain;
    const WindowEquation &equation;
    const Symbol &weights;
    const Goal goal;

    /// One over the magnitudes of the rows of a step's matrix.
    std::vector<double> row_weights;

    /// What turns a residual into about the most that it can move a row, if M
    /// is definite.
    std::vector<double> compliances;

    std::shared_ptr<SolverCache> jacobian;
    std::optional<StageSolver> solver;

    /// Since the last renewal: the fewest iterations of a step, and those
    /// beyond.
    unsigned int fewest_iterations = 0;
    double waste = 0;

    /// Of the stages less the state before them, and of their forces.
    Extrapolation increments, forces;
    std::size_t n_differences = 0;
  };
} // namespace ParaDiag::internal
