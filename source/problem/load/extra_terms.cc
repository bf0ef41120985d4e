#include "problem/load/extra_terms.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  ExtraTerms::ExtraTerms(const Forcing &forcing,
                         WorkCounts &counts,
                         const Nonlinearity nonlinearity)
    : forcing(forcing)
    , counts(counts)
    , nonlinearity(nonlinearity)
  {
    require(!problem.jacobian || problem.make_nonlinearity,
            "There is a Jacobian but no nonlinear_term. Set that, or call "
            "clear_jacobian().");
    require(!problem.jacobian || dofs.family,
            "set_jacobian() needs matrices, and this stepper has a Pencil or "
            "Operators. Put the stiff part of the term into A, and call "
            "clear_jacobian().");
    if (!is_nonlinear())
      dofs.check_rows();
  }

  Matrix
  ExtraTerms::coefficients(const StageTime at) const
  {
    Matrix values(dofs.varying.size(), 1);
    const double t = forcing.time(at);
    for (std::size_t j = 0; j < dofs.varying.size(); ++j)
    {
      values(j, 0) = dofs.varying[j].coefficient(t);
      require(std::isfinite(values(j, 0)),
              "The coefficient of added stiffness matrix ", j,
              " gives a NaN or an infinite value at step ", at.step,
              ", t = ", t, ". Check that function.");
    }
    return values;
  }

  void
  ExtraTerms::evaluate_nonlinear(const StageTime at,
                                 const ConstView u,
                                 const View n) const
  {
    Monitor::poll();
    const auto write_term = [&](const Problem::Nonlinearity &term)
    {
      Problem::Entries full{};
      grid.space.handshake();
      grid.space.together(
        [&]
        {
          full = term(forcing.time(at), u.data);
          require(full.size == dofs.n_full(),
                  "nonlinear_term has resized its vector, from ", dofs.n_full(),
                  " to ", full.size, " rows. Leave its size as it comes.");
        });
      dofs.restriction.apply(as_column(full.data, full.size), n);
      ++counts.n_evaluations;
    };
    callers.use(problem.make_nonlinearity, write_term);
  }

  void
  ExtraTerms::evaluate(const StageTime at,
                       const ConstView u,
                       const View n) const
  {
    if (is_nonlinear())
      evaluate_nonlinear(at, u, n);
    else
      set_zero(n);
    if (dofs.varying.empty())
      return;
    Matrix factors;
    grid.space.together([&] { factors = coefficients(at); });
    for (std::size_t j = 0; j < dofs.varying.size(); ++j)
      add(factors(j, 0), dofs.restricted_varying(j, u), n);
  }

  Matrix
  ExtraTerms::of_states(const std::vector<std::size_t> &steps,
                        const ConstView u) const
  {
    Matrix n(dofs.n_free(), steps.size());
    for (std::size_t j = 0; j < steps.size(); ++j)
    {
      evaluate({steps[j]}, u.columns(j, 1), n.columns(j, 1));
      require(std::isfinite(grid.space.max(max_norm(n.columns(j, 1)))),
              "nonlinear_term gives a NaN or an infinite value for the state "
              "of step ",
              steps[j], ", t = ", forcing.time(steps[j]),
              ". Check that function, and the initial state.");
    }
    return n;
  }

  std::optional<SparseMatrix>
  ExtraTerms::derivative(const StageTime at,
                         const ConstView u,
                         const ConstView factors,
                         const Grid &ranks) const
  {
    std::optional<SparseMatrix> sum;
    if (problem.jacobian && is_nonlinear())
    {
      RawMatrix matrix;
      ranks.together([] {});
      ranks.together([&]
                     { matrix = problem.jacobian(forcing.time(at), u.data); });
      ++counts.n_jacobians;
      sum = dofs.condensed(std::move(matrix), "Jacobian", ranks);
    }
    for (std::size_t j = 0; j < dofs.varying.size(); ++j)
    {
      const SparseMatrix &matrix = dofs.varying[j].on_free;
      sum =
        sum ? sum->plus(factors(j, 0), matrix) : matrix.scaled(factors(j, 0));
    }
    return sum;
  }

  WindowTerms::WindowTerms(const ExtraTerms &extra,
                           const StepRule &rule,
                           const History &history,
                           const WindowLoad &load)
    : extra(extra)
    , rule(rule)
    , n_columns(load.boundary.n_columns())
    , first_step(history.n_steps() + 1)
    , start(extra.dofs.full_state(history.state, history.last_boundary_values))
    , boundary_start(history.last_boundary_values.clone())
    , boundary_changes(
        difference(load.boundary, repeated(boundary_start, n_columns)))
  {
  }

  WindowTerms::WindowTerms(const ExtraTerms &extra,
                           const StepRule &rule,
                           const std::size_t last,
                           const std::size_t n_steps)
    : extra(extra)
    , rule(rule)
    , n_columns(n_steps * rule.nodes.size())
    , first_step(last)
    , is_reversed(true)
    , start(extra.dofs.n_full(), 1)
    , boundary_start(0, 1)
    , boundary_changes(0, n_columns)
  {
  }

  StageTime
  WindowTerms::stage_time(const std::size_t column) const
  {
    const std::size_t s = rule.nodes.size();
    return {is_reversed ? first_step - column / s : first_step + column / s,
            rule.nodes[column % s]};
  }

  Matrix
  WindowTerms::unlifted_state(const ConstView x) const
  {
    Matrix u = start.clone();
    extra.dofs.prolongation.add_to(1, x.rows(0, extra.dofs.n_free()), u);
    return u;
  }

  Matrix
  WindowTerms::state(const std::size_t column, const ConstView x) const
  {
    Matrix u = unlifted_state(x);
    extra.dofs.add_lift(boundary_changes.columns(column, 1), u, 0);
    return u;
  }

  void
  WindowTerms::evaluate(const std::size_t column,
                        const ConstView x,
                        const View n) const
  {
    Matrix u = unlifted_state(x);
    evaluate_full(column, u, n);
  }

  void
  WindowTerms::evaluate_full(const std::size_t column,
                             const View u,
                             const View n) const
  {
    const std::size_t size = extra.dofs.n_free();
    extra.dofs.add_lift(boundary_changes.columns(column, 1), u, 0);
    set_zero(n.rows(0, n.n_rows - size));
    extra.evaluate(stage_time(column), u, n.rows(n.n_rows - size, size));
  }

  ConstView
  WindowTerms::coefficients() const
  {
    if (read_coefficients)
      return *read_coefficients;
    Matrix values(extra.dofs.varying.size(), n_columns);
    extra.dofs.rows().communicator().together(
      [&]
      {
        for (std::size_t j = 0; j < n_columns && values.n_rows() > 0; ++j)
          copy(extra.coefficients(stage_time(j)), values.columns(j, 1));
      });
    return read_coefficients.emplace(std::move(values));
  }

  LowRank
  WindowTerms::earlier_terms(const History &history) const
  {
    const std::size_t count =
      std::min(rule.terms.n_lags(), history.n_steps() + 1);
    LowRank terms{Matrix(extra.dofs.n_free(), count), Matrix(count, n_columns)};
    for (std::size_t back = 0; back < count; ++back)
      copy(
        extra.of_states({history.n_steps() - back}, history.full_state(back)),
        terms.left.columns(count - 1 - back, 1));
    rule.terms.add_history(-1, identity(count), terms.right);
    return terms;
  }

  LowRank
  WindowTerms::start_terms(const Grid &grid, const ConstView coefficients) const
  {
    const CondensedSystem &dofs = extra.dofs;
    LowRank terms{Matrix(dofs.n_free(), 0), Matrix(0, n_columns)};
    const auto subtract = [&](const ConstView left, const ConstView right)
    {
      terms =
        low_rank_sum(terms, left, rule.terms.applied_to(scaled(-1, right)));
    };
    const LowRank lift = exact_factors(grid, boundary_changes, boundary_start);
    for (std::size_t j = 0; j < dofs.varying.size(); ++j)
    {
      subtract(dofs.restricted_varying(j, start), coefficients.rows(j, 1));
      Matrix time_factors = lift.right.clone();
      scale_columns(coefficients.rows(j, 1), time_factors);
      subtract(dofs.varying[j].on_boundary.product(lift.left), time_factors);
    }
    return terms;
  }
} // namespace ParaDiag::internal
