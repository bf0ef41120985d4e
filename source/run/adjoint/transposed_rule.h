#pragma once

#include "time/schemes/rules.h"

namespace ParaDiag::internal
{
  /**
   * The transpose of a StepRule, as a rule whose steps go backwards. Its
   * unknowns are the multipliers of the equations over the size of their step,
   * which keeps unequal steps on one scale.
   *
   * Two kinds of further stages give it the form that the solvers know. A step
   * looks back to one state only, so the last stage sums up what several
   * multipliers hand on. And a varying coefficient has to belong to an unknown,
   * so the first stages hold the sums that it multiplies.
   */
  class TransposedRule
  {
  public:
    /// @p sizes are those of all steps of the @p forward rule, in its order.
    TransposedRule(const StepRule &forward,
                   const std::vector<double> &sizes,
                   bool has_terms);

    /// The stage with the multiplier of an @p equation of the forward rule.
    /// That of the last equation is also the row of the load.
    std::size_t
    stage_of(const std::size_t equation) const
    {
      return n_sums + n_equations - 1 - equation;
    }

    /// Whether the rule is right only in windows of one step, since a
    /// second-order equation has no room for further stages.
    const bool needs_single_steps;

    const std::size_t n_equations;

    StepRule rule;

  private:
    /// The weights of the forward step @p k.
    StepRule
    of_step(const StepRule &forward,
            const std::vector<double> &sizes,
            std::size_t k) const;

    const bool has_terms;
    const std::size_t n_sums;
  };
} // namespace ParaDiag::internal
