#include "run/adjoint/transposed_rule.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Whether each equation has the terms of its own stage alone.
    bool
    is_diagonal(const Symbol &terms)
    {
      Matrix others(terms.leading());
      for (std::size_t i = 0; i < terms.n_stages(); ++i)
        others(i, i) = 0;
      return terms.n_lags() == 0 && max_norm(others) == 0;
    }

    /// Adds (M / dt + A) times a @p weight of a @p stage to a @p row. With both
    /// matrices, a relation between stages is solvable for a singular M.
    void
    relate(WindowEquation &equation,
           const std::size_t row,
           const std::size_t stage,
           const double weight,
           const double dt)
    {
      equation.mass.leading()(row, stage) += weight / dt;
      equation.stiffness.leading()(row, stage) += weight;
    }
  } // namespace

  TransposedRule::TransposedRule(const StepRule &forward,
                                 const std::vector<double> &sizes,
                                 const bool has_terms)
    : needs_single_steps(has_terms && forward.equation.is_second_order)
    , n_equations(forward.nodes.size())
    , rule(forward)
    , has_terms(has_terms)
    , n_sums(has_terms && !needs_single_steps && !is_diagonal(forward.terms) ?
               n_equations :
               0)
  {
    if (!forward.equation.has_unequal_steps())
    {
      // A Toeplitz matrix is its own transpose, in reverse order.
      if (n_equations + n_sums > 1)
        rule = of_step(forward, {sizes.front()}, 0);
      return;
    }
    std::vector<Symbol> mass;
    std::vector<Symbol> stiffness;
    for (std::size_t k = sizes.size(); k-- > 0;)
    {
      WindowEquation step = of_step(forward, sizes, k).equation;
      mass.push_back(std::move(step.mass));
      stiffness.push_back(std::move(step.stiffness));
    }
    StepRule typical = forward;
    typical.equation.mass = forward.equation.mass.with_steps({});
    rule =
      of_step(typical, {mean_of({sizes.data(), 1, sizes.size(), 1})(0, 0)}, 0);
    rule.equation.mass = rule.equation.mass.with_steps(std::move(mass));
    rule.equation.stiffness =
      rule.equation.stiffness.with_steps(std::move(stiffness));
  }

  StepRule
  TransposedRule::of_step(const StepRule &forward,
                          const std::vector<double> &sizes,
                          const std::size_t k) const
  {
    const std::size_t s = n_equations;
    const std::size_t n_stages = n_sums + s + (s > 1 ? 1 : 0);
    const std::size_t n_lags = forward.equation.n_lags();
    const double dt = sizes[k];
    const Symbol &mass = forward.equation.mass.of_step(k);
    const Symbol &stiffness = forward.equation.stiffness;

    StepRule result{{Symbol(n_stages, n_lags), Symbol(n_stages, n_lags)},
                    {},
                    {},
                    std::vector(n_stages, 1.)};
    WindowEquation &equation = result.equation;
    for (std::size_t i = 0; i < s; ++i)
    {
      result.nodes[stage_of(i)] = forward.nodes[i];
      for (std::size_t e = 0; e < s; ++e)
      {
        equation.mass.leading()(stage_of(i), stage_of(e)) =
          mass.leading()(e, i);
        if (n_sums == 0 || forward.terms.leaves_out(e))
          equation.stiffness.leading()(stage_of(i), stage_of(e)) =
            stiffness.leading()(e, i);
      }
      if (n_sums > 0)
        equation.stiffness.leading()(stage_of(i), stage_of(i) - s) = 1;
    }

    const std::size_t state_row = stage_of(s - 1);
    const std::size_t last = n_stages - 1;
    const auto later = [&](const std::size_t lag)
    { return std::min(k + lag, sizes.size() - 1); };
    // With varying matrices, a relation in the constant ones may say too
    // little.
    bool passes_back_stiffness = has_terms;
    for (std::size_t e = 0; e < s; ++e)
      passes_back_stiffness =
        passes_back_stiffness || stiffness.past(e, 1) != 0;
    if (s == 1)
      for (std::size_t lag = 1; lag <= n_lags; ++lag)
      {
        const double ratio = sizes[later(lag)] / dt;
        equation.mass.past(state_row, lag) =
          ratio * forward.equation.mass.of_step(later(lag)).past(0, lag);
        if (n_sums == 0)
          equation.stiffness.past(state_row, lag) =
            ratio * stiffness.past(0, lag);
      }
    else
      equation.mass.past(state_row, 1) = -1 / dt;

    // What a step hands on is (M / dt + A) times its last stage, or M / dt
    // times that if A has no part in it.
    if (s > 1 && passes_back_stiffness)
    {
      equation.stiffness.past(state_row, 1) = -sizes[later(1)] / dt;
      relate(equation, last, last, 1, dt);
      for (std::size_t e = 0; e < s; ++e)
      {
        equation.mass.leading()(last, stage_of(e)) = mass.past(e, 1);
        equation.stiffness.leading()(last, stage_of(e)) = stiffness.past(e, 1);
      }
    }

    // The rows that follow are relations, on which no varying matrix acts.
    result.terms = equation.stiffness;
    if (s > 1 && !passes_back_stiffness)
    {
      relate(equation, last, last, 1, dt);
      for (std::size_t e = 0; e < s; ++e)
        relate(equation, last, stage_of(e), dt * mass.past(e, 1), dt);
    }
    for (std::size_t i = 0; i < n_sums; ++i)
    {
      const std::size_t sum = stage_of(i) - s;
      result.nodes[sum] = forward.nodes[i];
      relate(equation, sum, sum, 1, dt);
      for (std::size_t e = 0; e < s; ++e)
        relate(equation, sum, stage_of(e), -forward.terms.leading()(e, i), dt);
      equation.stiffness.past(sum, 1) = -forward.terms.past(i, 1);
      equation.mass.past(sum, 1) = -forward.terms.past(i, 1) / dt;
    }
    return result;
  }
} // namespace ParaDiag::internal
