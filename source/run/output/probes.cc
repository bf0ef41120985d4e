#include "run/output/probes.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"
#include "run/output/step_forms.h"

#include <numeric>

namespace ParaDiag::internal
{
  SparseMatrix
  probe_weights(const RunContext &run)
  {
    const std::vector<Problem::Probe> &probes = run.problem.probes;
    const CondensedSystem &dofs = run.dofs;
    const Grid &grid = run.grid;
    SparseRows entries;
    grid.together(
      [&]
      {
        for (std::size_t j = 0; j < probes.size(); ++j)
        {
          require(probes[j].size == dofs.n_full(), "The weights of probe ", j,
                  " have size ", probes[j].size, " where the matrices have ",
                  dofs.n_full(),
                  " rows. Give them their size; after remeshing, call "
                  "clear_probes().");
          require(std::isfinite(probes[j].level.value_or(0)),
                  "stop_at() was given the level ", probes[j].level.value_or(0),
                  ". Give it a finite one.");
          require(probes[j].receive || probes[j].level, "Probe ", j,
                  " has an empty callback. Give it one.");
          for (const auto &[row, weight] : probes[j].weights)
          {
            if (!std::isfinite(weight))
              throw InvalidInput(
                text("Probe ", j, " has a NaN or an infinite weight in row ",
                     dofs.rows().label(row), ". Check how it is computed."));
            entries.add(dofs.rows().first() + static_cast<Index>(row), weight);
          }
          entries.end_row();
        }
      });

    // Each rank has made its part of every probe, and the first sums them.
    const Partition parts(grid.space, probes.size());
    const Partition sums(grid.space,
                         grid.space.rank() == 0 ? probes.size() : 0);
    SparseRows terms;
    for (std::size_t j = 0; j < sums.local_size(); ++j)
    {
      for (std::size_t p = 0; p < grid.space.size(); ++p)
        terms.add(static_cast<Index>(p * probes.size() + j), 1);
      terms.end_row();
    }
    return SparseMatrix(sums, parts, std::move(terms))
      .times({parts, dofs.rows(), std::move(entries)});
  }

  unsigned int
  probed_order(const Problem &problem)
  {
    unsigned int order = 0;
    for (const Problem::Probe &probe : problem.probes)
      order = std::max(order, static_cast<unsigned int>(probe.quantity));
    return order;
  }

  ProbedDerivative
  probed_derivative(const Problem &problem, const SchemeRules &rules)
  {
    if (!rules.velocity)
      return {};
    // A scheme that needs short steps has about plain differences as
    // derivatives.
    return {probed_order(problem), rules.velocity->is_stable() ?
                                     static_cast<Kinematics>(*rules.velocity) :
                                     Kinematics{1, 1.5, rules.step_size}};
  }

  void
  take_derivatives(const Problem &problem,
                   const unsigned int order,
                   const ConstView derivatives,
                   const View values)
  {
    for (std::size_t j = 0; j < values.n_rows; ++j)
      if (static_cast<unsigned int>(problem.probes[j].quantity) == order)
        copy(derivatives.rows(j, 1), values.rows(j, 1));
  }

  Probes::Probes(const RunContext &run)
    : run(run)
  {
    if (run.problem.probes.empty())
      return;
    weights = probe_weights(run);
    on_free = weights.times(run.dofs.prolongation);
    on_boundary = weights.times(run.dofs.boundary_map);
  }

  bool
  Probes::follow_motion(const VelocityRule &rule) const
  {
    // Leap-frog's velocity has other loads than Newmark's updates give it.
    return order > 0 && rule.is_stable() &&
           run.settings.scheme.family() != Scheme::Family::leap_frog;
  }

  Matrix
  Probes::shared(Matrix values) const
  {
    broadcast_matrix(run.grid.space, values, 0);
    return values;
  }

  Matrix
  Probes::of_vectors(const ConstView u) const
  {
    return run.problem.probes.empty() ? Matrix(0, u.n_columns) :
                                        shared(weights.product(u));
  }

  Matrix
  Probes::of_changes(const SolvedWindow &window) const
  {
    const Matrix stages =
      window.observed([&](const ConstView x) { return on_free.product(x); });
    Matrix values(states_of(stages.view(), window.n_stages));
    on_boundary.add_to(
      1, states_of(window.boundary_values.view(), window.n_stages), values);
    return values;
  }

  Matrix
  Probes::of_states(const SolvedWindow &window) const
  {
    if (run.problem.probes.empty())
      return {0, window.n_steps()};
    Matrix values = of_changes(window);
    add(1,
        repeated(weights.product(run.dofs.full_state(
                   window.start, Matrix(run.dofs.n_boundary(), 1))),
                 window.n_steps()),
        values);
    return shared(std::move(values));
  }

  std::vector<double>
  Probes::term_sizes(const SolvedWindow &window, const ConstView changes) const
  {
    const std::optional<LowRank> &factors = window.changes.factors;
    Matrix of_basis;
    double length = 0;
    if (factors)
    {
      of_basis =
        shared(on_free.product(factors->left.rows(0, run.dofs.n_free())));
      length = max_norm(
        as_column(column_norms({}, factors->right).data(), window.n_steps()));
    }
    std::vector<double> sizes(changes.n_rows);
    for (std::size_t j = 0; j < sizes.size(); ++j)
      if (run.problem.probes[j].quantity ==
          Problem::Probe::Quantity::acceleration)
        sizes[j] = factors ?
                     length * std::sqrt(squared_norm(of_basis.rows(j, 1))) :
                     max_norm(changes.rows(j, 1));
    return sizes;
  }

  Matrix
  Probes::read(const SolvedWindow &window,
               const History &history,
               VelocityStep *const velocity)
  {
    Matrix values = of_states(window);
    if (order == 0)
      return values;
    if (follow_motion(velocity->rule))
    {
      Matrix changes = of_changes(window);
      const Matrix base =
        run.dofs.full_state(window.start, Matrix(run.dofs.n_boundary(), 1));
      add(1,
          repeated(weights.product(difference(base, history.full_state(0))),
                   window.n_steps()),
          changes);
      for (unsigned int k = 1; k <= order; ++k)
        take_derivatives(run.problem, k,
                         shared(velocity->rule.derivatives(
                           k, changes, weights.product(window.motion))),
                         values);
      if (order == 2)
        rounding.read(velocity->rule, values,
                      term_sizes(window, shared(std::move(changes))));
      return values;
    }

    const Range mine = run.grid.mine(window.n_steps());
    std::vector<std::size_t> steps(mine.count);
    std::iota(steps.begin(), steps.end(), window.first + mine.first + 1);
    std::array derivatives{Matrix(values.n_rows(), window.n_steps()),
                           Matrix(values.n_rows(), window.n_steps())};
    form_steps(run, window, history, velocity, steps,
               [&](const std::size_t step, const ConstView u, const ConstView v)
               {
                 const std::size_t column = step - window.first - 1;
                 copy(of_vectors(v), derivatives[0].columns(column, 1));
                 if (order == 2)
                   copy(of_vectors(velocity->accelerations({step}, u, v)),
                        derivatives[1].columns(column, 1));
               });
    for (unsigned int k = 1; k <= order; ++k)
    {
      run.grid.time.sum(derivatives[k - 1]);
      take_derivatives(run.problem, k, derivatives[k - 1], values);
    }
    return values;
  }
} // namespace ParaDiag::internal
