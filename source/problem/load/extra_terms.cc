#include "problem/load/extra_terms.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    std::vector<double>
    times_of(const Forcing &forcing, const std::vector<StageTime> &stages)
    {
      std::vector<double> times;
      times.reserve(stages.size());
      for (const StageTime at : stages)
        times.push_back(forcing.time(at));
      return times;
    }
  } // namespace

  ExtraTerms::ExtraTerms(const Forcing &forcing,
                         WorkCounts &counts,
                         const Nonlinearity nonlinearity)
    : forcing(forcing)
    , counts(counts)
    , nonlinearity(nonlinearity)
  {
    if (!is_nonlinear())
      dofs.check_rows();
    for (const StateFunction *const function : {&nonlinear, &storage})
      if (function == &storage || includes_nonlinear())
      {
        work.n_callbacks += function->given.make_caller ? 1 : 0;
        for (const std::shared_ptr<const LawTerm> &law : function->given.laws)
          work.law_operations += grid.space.max(law->tables->n_operations());
      }
  }

  bool
  ExtraTerms::has_jacobian() const
  {
    return (includes_nonlinear() && nonlinear.has_jacobian()) ||
           storage.has_jacobian() || !dofs.varying.empty();
  }

  bool
  ExtraTerms::lacks_jacobian() const
  {
    return (includes_nonlinear() && nonlinear.lacks_jacobian()) ||
           storage.lacks_jacobian() || (is_nonlinear() && !dofs.has_matrices());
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
  ExtraTerms::evaluate_nonlinear(const std::vector<double> &times,
                                 const ConstView u,
                                 const View n) const
  {
    nonlinear.evaluate(times, u, n, forcing.is_concurrent);
    counts.n_evaluations += times.size();
  }

  void
  ExtraTerms::evaluate_forces(const std::vector<StageTime> &times,
                              const ConstView u,
                              const View n) const
  {
    if (includes_nonlinear())
      evaluate_nonlinear(times_of(forcing, times), u, n);
    else
      set_zero(n);
    for (std::size_t k = 0; k < times.size() && !dofs.varying.empty(); ++k)
    {
      Matrix factors;
      grid.space.together([&] { factors = coefficients(times[k]); });
      for (std::size_t j = 0; j < dofs.varying.size(); ++j)
        add(factors(j, 0), dofs.restricted_varying(j, u.columns(k, 1)),
            n.columns(k, 1));
    }
  }

  void
  ExtraTerms::evaluate(const std::vector<StageTime> &times,
                       const ConstView u,
                       const View n) const
  {
    const std::size_t size = dofs.n_free();
    evaluate_forces(times, u, n.rows(0, size));
    if (!storage.exists())
      return;
    storage.evaluate(times_of(forcing, times), u, n.rows(size, size),
                     forcing.is_concurrent);
    counts.n_evaluations += includes_nonlinear() ? 0 : times.size();
  }

  Matrix
  ExtraTerms::stored_in(const double t, const ConstView u) const
  {
    Matrix s(dofs.n_free(), 1);
    storage.evaluate({t}, u, s, false);
    require(is_finite(grid.space, s), storage.name(),
            " gives a NaN or an infinite value for the state at t = ", t,
            ". Check that function, and the initial state.");
    return s;
  }

  Matrix
  ExtraTerms::of_states(const std::vector<std::size_t> &steps,
                        const ConstView u) const
  {
    Matrix n(dofs.n_free(), steps.size());
    for (std::size_t j = 0; j < steps.size(); ++j)
    {
      evaluate_forces({StageTime{steps[j]}}, u.columns(j, 1), n.columns(j, 1));
      require(is_finite(grid.space, n.columns(j, 1)), nonlinear.name(),
              " gives a NaN or an infinite value for the state "
              "of step ",
              steps[j], ", t = ", forcing.time(steps[j]),
              ". Check that function, and the initial state.");
    }
    return n;
  }

  TermDerivatives
  ExtraTerms::derivatives(const StageTime at,
                          const ConstView u,
                          const ConstView factors,
                          const double sigma,
                          const Grid &ranks) const
  {
    const double t = forcing.time(at);
    std::optional<SparseMatrix> sum;
    if (includes_nonlinear())
      sum = nonlinear.jacobian(t, u, sigma, ranks);
    if ((includes_nonlinear() && nonlinear.has_jacobian()) ||
        storage.has_jacobian())
      ++counts.n_jacobians;
    for (std::size_t j = 0; j < dofs.varying.size(); ++j)
    {
      const SparseMatrix &matrix = dofs.varying[j].on_free;
      sum =
        sum ? sum->plus(factors(j, 0), matrix) : matrix.scaled(factors(j, 0));
    }
    return {std::move(sum), storage.jacobian(t, u, sigma, ranks)};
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
    if (weights.storage != nullptr)
      initial_storage = extra.stored_in(extra.forcing.time(history.n_steps()),
                                        history.full_state(0));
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
    Matrix u(repeated(start, x.n_columns));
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
  WindowTerms::evaluate(const std::vector<std::size_t> &columns,
                        const ConstView x,
                        const View n) const
  {
    Matrix u = unlifted_state(x);
    evaluate_full(columns, u, n);
    subtract_reference(x, weights.stored(n));
  }

  void
  WindowTerms::evaluate_full(const std::vector<std::size_t> &columns,
                             const View u,
                             const View n) const
  {
    std::vector<StageTime> times;
    for (std::size_t j = 0; j < columns.size(); ++j)
    {
      extra.dofs.add_lift(boundary_changes.columns(columns[j], 1),
                          u.columns(j, 1), 0);
      times.push_back(stage_time(columns[j]));
    }
    const std::size_t size = extra.n_rows();
    set_zero(n.rows(0, n.n_rows - size));
    extra.evaluate(times, u, n.rows(n.n_rows - size, size));
    add(-1, repeated(initial_storage, n.n_columns), weights.stored(n));
  }

  void
  WindowTerms::subtract_reference(const ConstView x, const View stored) const
  {
    if (const std::optional<SparseMatrix> &capacity =
          extra.dofs.reference_capacity)
      capacity->add_to(-1, x, stored);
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
    if (!rule.storage)
      return terms;

    // The WindowLoad has these states times the user's M alone.
    const Forcing &forcing = extra.forcing;
    const std::size_t n_states =
      std::min(rule.storage->n_lags(),
               history.n_steps() + forcing.earlier_times.size() + 1);
    for (std::size_t back = 1; back < n_states; ++back)
    {
      Matrix time_factor(1, n_columns);
      rule.storage->add_history(-1, identity(1), time_factor, back);
      terms = low_rank_sum(
        terms,
        difference(extra.stored_in(forcing.time_before(history.n_steps(), back),
                                   history.full_state(back)),
                   initial_storage),
        time_factor);
    }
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
