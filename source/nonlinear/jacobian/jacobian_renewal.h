#pragma once

// When a Jacobian is stale, and how it is renewed.

#include "nonlinear/jacobian/linearization.h"
#include "time/window/stage_solver.h"

namespace ParaDiag::internal
{
  /// An iteration that keeps more than this share of its residual asks for a
  /// new Jacobian.
  constexpr double slow_contraction = 0.3;

  /// The Jacobian J that a simplified Newton iteration keeps from step to step,
  /// with the solver for the matrix of a step, whose A has gained J. If there
  /// is no J, or that matrix is singular, the matrix without J takes its place.
  class FrozenJacobian
  {
  public:
    /// An iterative solver may stop at this @p accuracy. A new Jacobian costs
    /// as much as @p renewal_cost iterations.
    FrozenJacobian(SolverCache &plain,
                   const WindowEquation &equation,
                   const double accuracy,
                   const double renewal_cost = 0)
      : plain(plain)
      , equation(equation)
      , accuracy(accuracy)
      , renewal_cost(renewal_cost)
    {
    }

    /// Whether to renew it before the step with this @p column: if none has
    /// been taken yet, if it has wasted more iterations than a new one costs,
    /// or if it is too stiff.
    bool
    is_stale(const StepTerm &term, std::size_t column) const;

    /// Whether the iterations that it has wasted, with @p more that it is about
    /// to, cost more than a new one.
    bool
    has_wasted_its_cost(const double more = 0) const
    {
      return waste + more > renewal_cost;
    }

    /// Takes note of a step that has needed @p n_iterations.
    void
    count_step(unsigned int n_iterations);

    /// Takes J at the changes @p x in a @p column. False if that changes
    /// nothing, since there is none.
    bool
    renew(StepTerm &term, std::size_t column, ConstView x);

    /// Takes the @p given one, which may be null.
    void
    use(std::shared_ptr<Jacobian> given);

    /// Factorises, unless that is done. False if even the matrix without J is
    /// singular. Collective in space.
    bool
    factorize();

    /// Solves in place for the stages of one step or several. Throws
    /// InvalidInput if the matrix is singular.
    void
    solve(View x);

    /// y += factor * J x
    void
    add_product(const double factor, const ConstView x, const View y) const
    {
      if (current)
        current->add_product(factor, x, y);
    }

    /// Newton's update for a step of several stages, each with a new Jacobian
    /// of its own at its column of @p x. One cannot stand for all if a term is
    /// switched within the step. Overwrites the residual @p r. False if a stage
    /// has no regular Jacobian.
    bool
    solve_by_stages(StepTerm &term,
                    std::size_t first_column,
                    ConstView x,
                    View r) const;

    /// Null where J is zero.
    std::shared_ptr<Jacobian> current;

    /// Whether the Jacobian has proved worse than none.
    bool is_ignored = false;

  private:
    SolverCache &plain;
    const WindowEquation &equation;
    const double accuracy, renewal_cost;
    std::optional<StageSolver> solver;
    std::exception_ptr singularity;

    /// Since the last renewal: the fewest iterations of a step, and those
    /// beyond.
    unsigned int fewest_iterations = 0;
    double waste = infinity;
  };

  /// Whether a @p jacobian has far more of a varying matrix than these @p
  /// coefficients give. Collective in space.
  bool
  is_too_stiff(const NonlinearRun &run,
               const Jacobian &jacobian,
               ConstView coefficients);

  /// Whether the mean coefficients of a window are about those that a @p
  /// jacobian was taken at. Collective.
  bool
  suits(const NonlinearRun &run,
        const Jacobian &jacobian,
        const WindowTerms &terms);

  /// The first steps of a window for which one Jacobian can stand. They end
  /// where a matrix that matters is switched, or has changed by many orders.
  /// Collective.
  std::size_t
  n_even_steps(const NonlinearRun &run, const WindowTerms &terms);
} // namespace ParaDiag::internal
