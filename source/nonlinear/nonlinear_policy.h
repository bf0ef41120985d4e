#pragma once

#include "nonlinear/window_iteration.h"
#include "window/newton_steps.h"

namespace ParaDiag::internal
{
  /**
   * Policy's counterpart for a run with Forces. Varying matrices alone are
   * projected, if the method allows. Otherwise windows are iterated: they grow
   * when that is fast and shrink when it fails, and in the end plain steps take
   * over for a while. Automatic also turns to those when they are faster.
   */
  class NonlinearPolicy
  {
  public:
    /// @p workspace and @p lhs are without the forces, and doubled if there is
    /// a damping matrix.
    NonlinearPolicy(Workspace &workspace,
                    const WindowOperator &lhs,
                    const Forces &forces,
                    const SchemeRules &rules,
                    const Settings &settings,
                    const RunShape &run);

    std::size_t
    window_length() const;

    std::variant<Solution, Replanned>
    solve(const Window &window, const WindowForces &terms);

    /// The first steps, of which @p first has the equation.
    Solution
    start(const WindowOperator &first,
          const Window &window,
          const WindowForces &terms);

    /// With the counts of its own solvers.
    Report
    finish();

  private:
    class StepForce;

    std::optional<Solution>
    project(const Window &window, const WindowForces &terms);
    std::optional<Solution>
    iterate(const Window &window, const WindowForces &terms);
    Solution
    step(NewtonSteps &taker, const Window &window, const WindowForces &terms);

    /// Makes a #solver with the Jacobian at the changes @p x.
    void
    renew(const WindowForces &terms, ConstView x);

    /// Makes a #solver for this @p linearization and the present #length, if
    /// errors can be estimated with it.
    void
    use(std::shared_ptr<Linearization> linearization);

    /// Shortens the windows, or has plain steps take over.
    void
    give_way(bool can_shorten, const std::string &reason);

    NewtonSteps::Goal
    goal() const;

    /// By the clock, or by the solves if the costs are given.
    double
    seconds() const;

    void
    record(const Solution &solution, Method method);

    const WindowOperator &lhs;
    const Forces &forces;
    const Settings &settings;
    const RunShape run;
    const bool is_automatic = settings.method == Method::automatic;
    Linearization::Origin origin;

    /// For the linear solves.
    SolverSettings inner;
    std::size_t most_samples = 0;

    /// Whether the varying matrices are still to be projected.
    bool projects = false;
    std::unique_ptr<LinearizedSolver> solver;
    bool wants_renewal = false;

    /// The change in the last step of the last window, which foretells the next
    /// one's average state. May be empty.
    Matrix drift;

    /// The directions of that window, if it had factors.
    Solution seed;

    /// The coefficients in its Jacobian, and the length that it was made for.
    Matrix means;
    std::size_t planned_length = 0;

    std::size_t longest = 0, length = 0;

    /// Plain steps: in a window, until the next iteration, and after its
    /// failure.
    std::size_t stride = 0, n_waiting = 0, pause = 0;
    NewtonSteps steps;
    double step_seconds = infinity;

    const Stopwatch watch;
    Report account;
    std::size_t n_iterated = 0, n_stepped = 0;
  };
} // namespace ParaDiag::internal
