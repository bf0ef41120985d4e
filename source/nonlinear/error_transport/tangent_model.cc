#include "nonlinear/error_transport/tangent_model.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  TangentModel::TangentModel(NonlinearRun &run,
                             const Window &window,
                             const Candidate &candidate)
    : term(run, *window.terms, run.lhs.grid)
    , run(run)
    , terms(*window.terms)
    , candidate(candidate)
  {
  }

  FrozenJacobian
  TangentModel::solvers_jacobian(const WindowEquation &equation) const
  {
    FrozenJacobian jacobian(run.lhs.solvers, equation, rough);
    jacobian.is_ignored = !run.lhs.grid.all(!run.jacobians.is_ignored);
    jacobian.use(candidate.linearized->jacobians.back().jacobian);
    return jacobian;
  }

  ConstView
  TangentModel::changes(const std::size_t column, const std::size_t spacing)
  {
    const Solution &solution = candidate.solution;
    if (!solution.factors && run.lhs.grid.time.size() == 1)
      return solution.dense.columns(column, 1);
    const auto place =
      std::find(formed_columns.begin(), formed_columns.end(), column);
    if (place != formed_columns.end())
      return formed.columns(place - formed_columns.begin(), 1);

    constexpr std::size_t most_steps = 16;
    const std::size_t s = terms.rule.nodes.size();
    formed_columns.clear();
    for (std::size_t j = column;
         j < terms.n_columns && formed_columns.size() < most_steps * s; ++j)
      if ((j / s - column / s) % spacing == 0)
        formed_columns.push_back(j);
    formed = times(run.lhs.grid, solution, s,
                   selection(terms.n_columns, formed_columns));
    return formed.columns(0, 1);
  }

  void
  TangentModel::move_to(const std::size_t first_column,
                        const std::size_t count,
                        const std::size_t spacing)
  {
    first = first_column;
    x = Matrix(run.lhs.pencil.local_size(), count, Pages::recycled);
    values =
      Matrix(terms.weights.n_parts() * x.n_rows(), count, Pages::recycled);
    for (std::size_t j = 0; j < count; ++j)
    {
      copy(changes(first + j, spacing), x.columns(j, 1));
      term.evaluate(first + j, x.columns(j, 1), values.columns(j, 1));
    }
  }

  Matrix
  TangentModel::remainder(const FrozenJacobian &jacobian,
                          const ConstView y,
                          const double factor)
  {
    Matrix result(values.n_rows(), y.n_columns);
    for (const double step : {factor, -factor})
    {
      Matrix moved = x.clone();
      add(step, y, moved);
      for (std::size_t j = 0; j < y.n_columns; ++j)
        term.evaluate(first + j, moved.columns(j, 1), result.columns(j, 1));
      add(-1, values, result);
      assign(1 / step, result, result);
      jacobian.add_product(-1, y, result);
      if (is_finite(run.lhs.grid, result))
        return result;
    }
    set_zero(result);
    return result;
  }

  bool
  TangentModel::renew(FrozenJacobian &jacobian)
  {
    const std::size_t last = x.n_columns() - 1;
    return !jacobian.is_ignored &&
           jacobian.renew(term, first + last, x.columns(last, 1));
  }

  Matrix
  TangentModel::residual(const std::size_t first_column,
                         const ConstView weights) const
  {
    const Solution &r = candidate.linearized->residual;
    if (!r.factors)
      return product(r.dense.columns(first_column, weights.n_rows), weights);
    return product(
      r.factors->left,
      product(r.factors->right.columns(first_column, weights.n_rows), weights));
  }
} // namespace ParaDiag::internal
