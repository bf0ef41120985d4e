#include "run/adjoint/stage_weights.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  StageWeights::StageWeights(const StepRule &rule,
                             const std::size_t first,
                             const ConstView time_factors,
                             const CondensedSystem &dofs)
    : rule(rule)
    , n_earlier(std::min(rule.equation.n_lags(), first + 1))
    , first(first)
    , time_factors(time_factors)
  {
    on_free.push_back(through(rule.equation.mass, time_factors));
    on_free.push_back(through(rule.equation.stiffness, time_factors));
    on_lift.push_back(through(rule.boundary.mass, time_factors));
    on_lift.push_back(through(rule.boundary.stiffness, time_factors));
    if (!dofs.varying.empty())
      on_terms = through(rule.terms, time_factors);
    if (dofs.has_damping())
    {
      on_free.push_back(through(rule.damping, time_factors));
      on_lift.push_back(on_free.back().clone());
    }
  }

  Matrix
  StageWeights::through(const Symbol &symbol, const ConstView rows) const
  {
    Matrix reach(n_earlier, rows.n_columns);
    symbol.add_history(1, identity(n_earlier), reach);
    return side_by_side(outer_product(rows, reach),
                        transposed(symbol.transposed_times(transposed(rows))));
  }

  Matrix
  StageWeights::reach_of(const Symbol &symbol) const
  {
    return through(symbol, ones(1, time_factors.n_columns));
  }

  StageTime
  StageWeights::stage_time(const std::size_t column) const
  {
    return rule.time_of_column(first + 1, column, n_earlier);
  }

  std::size_t
  StageWeights::place_in(const SolvedWindow &piece,
                         const std::size_t column) const
  {
    const std::size_t s = rule.nodes.size();
    return piece.column_of(stage_time(column).step) -
           (column < n_earlier ? 0 : s - 1 - (column - n_earlier) % s);
  }
} // namespace ParaDiag::internal
