#pragma once

#include "linear/verification/judge.h"
#include "nonlinear/jacobian/jacobian_renewal.h"
#include "nonlinear/steps/contraction.h"
#include "time/window/extrapolation.h"
#include "time/window/stepping.h"

namespace ParaDiag::internal
{
  /// Takes steps with a nonlinear or varying term in turn, each by Newton's
  /// iteration with a frozen Jacobian. The stages and their terms are both
  /// extrapolated, so that a smooth step takes one solve, and one evaluation
  /// that checks it.
  class SimplifiedNewton
  {
  public:
    /// @p weights are those of the term, and @p accumulation is that of the
    /// run. A new Jacobian costs as much as @p renewal_cost iterations.
    SimplifiedNewton(SolverCache &plain,
                     const WindowEquation &equation,
                     TermWeights weights,
                     double accumulation,
                     double renewal_cost);

    /// Overwrites the right-hand side @p x, of all steps of the @p window, with
    /// the solution. Collective in space.
    std::variant<StepDefects, Failure>
    advance(StepTerm &term, const Window &window, const Judge &judge, View x);

    /// Whether every unknown is settled to its last digits, whatever the judge
    /// asks for.
    bool always_polishes = false;

    FrozenJacobian jacobian;

    /// The most iterations that a step has taken.
    unsigned int most_iterations = 0;

    /// The residuals that the steps of the last window were left with, and
    /// whether each was suddenly hard.
    Matrix residuals;
    std::vector<bool> is_abrupt;

    /// Their ResidualAndJacobian::defects.
    std::vector<Matrix> known_defects;

    /// The Jacobians that those steps have ended with. Only the last
    /// #most_jacobians are kept.
    std::vector<JacobianUse> jacobians;
    std::size_t most_jacobians = 1;

  private:
    class Step;

    SolverCache &plain;
    const WindowEquation &equation;
    const TermWeights weights;
    const double accumulation;

    /// One over the magnitudes of the rows of a step's matrix.
    std::vector<double> row_weights;

    /// What turns a residual into about the most that it can move a row, if M
    /// is definite and there is no storage.
    std::vector<double> compliances;

    /// The inverse of the diagonal block of B1.
    Matrix inverse_mass_weights;

    /// Whether the last hard step has needed Newton's method with a line
    /// search.
    bool prefers_damping = false;

    Contraction contraction;

    /// The trends of the stages less the state before them, and of their terms,
    /// of which the storage is such a difference too.
    Extrapolation increments, terms;
    std::size_t n_differences = 0;

    /// The steps after the last window, which tell whether the next continues
    /// it.
    std::size_t n_later_steps = 0;
  };
} // namespace ParaDiag::internal
