#include "run/adjoint/derivatives.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "problem/load/load_compression.h"
#include "run/adjoint/stage_weights.h"

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    row_sums(const ConstView x)
    {
      return product(x, ones(x.n_columns, 1));
    }

    Matrix
    picked(const ConstView x, const std::vector<std::size_t> &columns)
    {
      Matrix result(x.n_rows, columns.size(), Pages::recycled);
      for (std::size_t j = 0; j < columns.size(); ++j)
        copy(x.columns(columns[j], 1), result.columns(j, 1));
      return result;
    }
  } // namespace

  Derivatives::Derivatives(const RunContext &forward,
                           const CondensedSystem &transposed,
                           Trajectory &trajectory,
                           const PairSum::Measure &measure,
                           const double bytes)
    : extra(forward.extra)
    , transposed(transposed)
    , grid(forward.grid)
    , trajectory(trajectory)
    , room(bytes)
    , origin(dofs.free_part(trajectory.initial.u))
    , boundary_origin(dofs.boundary_part(trajectory.initial.u))
    , base(dofs.full_state(origin, boundary_origin))

    , with_base(dofs.n_free(), 1)
    , by_initial_lift(dofs.n_full(), 1)
    , by_motion_lift(dofs.n_full(), 2)
    , amplitudes(extra.forcing.source_patterns.n_columns())
    , coefficients(dofs.varying.size())
  {
    if (!dofs.sees_all_entries())
      for (std::size_t term = 0; term < n_terms; ++term)
        live_columns.push_back(dofs.restricted_transposed(
          term, random_vectors(grid.space, dofs.n_free(), 1, 27)));
    for (std::size_t term = 0; term < n_terms; ++term)
      for (std::vector<PairSum> *const sums : {&free_pairs, &full_pairs})
        sums->emplace_back(grid.space, measure);
  }

  void
  Derivatives::add_equations(const StepRule &rule,
                             const std::size_t first,
                             const ConstView patterns,
                             const ConstView time_factors)
  {
    const StageWeights weights(rule, first, time_factors, dofs);

    const Matrix by_loads = weights.through(
      rule.load, product(inner_product(grid.space,
                                       extra.forcing.source_patterns, patterns),
                         time_factors));
    const Matrix has_load = weights.reach_of(rule.load);
    for (std::size_t k = 0; k < weights.n_columns(); ++k)
      for (std::size_t j = 0; j < amplitudes.size(); ++j)
        if (const StageTime at = weights.stage_time(k);
            has_load(0, k) != 0 || by_loads(j, k) != 0)
          amplitudes[j][extra.forcing.time(at)] += by_loads(j, k);

    // Only the stiffness sees a constant.
    multiply(patterns, row_sums(weights.on_free[stiffness_term]), with_base, -1,
             1);
    for (std::size_t end = weights.n_columns();
         end > 0 && weights.stage_time(end - 1).step > 0;)
    {
      const SolvedWindow &piece =
        trajectory.piece_of(weights.stage_time(end - 1).step);
      constexpr std::size_t most_dense_columns = 64;
      std::size_t begin = end;
      while (begin > 0 && weights.stage_time(begin - 1).step > piece.first &&
             (piece.changes.factors || end - begin < most_dense_columns))
        --begin;
      add_piece(piece, weights, {begin, end - begin}, patterns);
      check_room();
      end = begin;
    }
    for (std::size_t column = 0; column < weights.n_earlier; ++column)
      pass_back(weights, column, patterns);
  }

  void
  Derivatives::add_piece(const SolvedWindow &piece,
                         const StageWeights &weights,
                         const Range columns,
                         const ConstView patterns)
  {
    std::vector<std::size_t> places;
    for (std::size_t k = columns.first; k < columns.end(); ++k)
      places.push_back(weights.place_in(piece, k));
    const auto own = [&](const ConstView all)
    { return all.columns(columns.first, columns.count); };

    // The stages less the base are P (vectors * y + drift) + P_g * lift.
    const std::optional<LowRank> &factors = piece.changes.factors;
    Matrix drift = difference(piece.start, origin);
    Matrix dense;
    if (!factors)
    {
      dense = picked(piece.changes.dense, places);
      add(1, repeated(drift, columns.count), dense);
      set_zero(drift);
    }
    const ConstView vectors = factors ? factors->left : dense;
    const Matrix y =
      factors ? picked(factors->right, places) : identity(columns.count);
    Matrix boundary_changes = picked(piece.boundary_values, places);
    add(-1, repeated(boundary_origin, columns.count), boundary_changes);
    const LowRank lift =
      exact_factors({{}, grid.space}, boundary_changes, boundary_origin);

    const Matrix full_lift = dofs.boundary_map.product(lift.left);
    for (std::size_t term = 0; term < n_terms; ++term)
    {
      const ConstView on_free = own(weights.on_free[term]);
      free_pairs[term].add(patterns, scaled(-1, outer_product(on_free, y)),
                           vectors);
      if (factors && piece.first > 0)
        free_pairs[term].add(patterns, scaled(-1, row_sums(on_free)), drift);
      if (lift.rank() > 0)
        full_pairs[term].add(
          patterns,
          scaled(-1, outer_product(own(weights.on_lift[term]), lift.right)),
          full_lift);
    }

    if (coefficients.empty())
      return;
    const Matrix has_terms = weights.reach_of(weights.rule.terms);
    for (std::size_t j = 0; j < coefficients.size(); ++j)
    {
      const CondensedSystem::Varying &part = dofs.varying[j];
      Matrix steady = dofs.restricted_varying(j, base);
      part.on_free.add_to(1, drift, steady);
      const bool are_patterns_fewer = patterns.n_columns < vectors.n_columns;
      Matrix images = product(
        are_patterns_fewer ?
          inner_product(grid.space, transposed.restricted_varying(j, patterns),
                        vectors) :
          inner_product(grid.space, patterns, part.on_free.product(vectors)),
        y);
      multiply(inner_product(
                 grid.space, patterns,
                 side_by_side(steady, part.on_boundary.product(lift.left))),
               stacked(ones(1, columns.count), lift.right), images, 1, 1);
      for (std::size_t k = 0; k < columns.count; ++k)
      {
        const StageTime at = weights.stage_time(columns.first + k);
        const double value = dot(own(weights.on_terms).column(k),
                                 images.column(k), images.n_rows());
        if (value != 0 || own(has_terms)(0, k) != 0)
          coefficients[j][extra.forcing.time(at)] -= value;
      }
    }
  }

  void
  Derivatives::pass_back(const StageWeights &weights,
                         const std::size_t column,
                         const ConstView patterns)
  {
    const std::size_t step = weights.stage_time(column).step;
    const auto multiplier = [&](const Matrix &time_factors)
    { return product(patterns, time_factors.columns(column, 1)); };
    for (std::size_t term = 0; term < n_terms; ++term)
    {
      pull_back(term, multiplier(weights.on_free[term]), by_state(step));
      if (step > 0)
        continue;
      const Matrix on_lift = multiplier(weights.on_lift[term]);
      pull_back_lift(term, on_lift, by_initial_lift);
      full_pairs[term].add(
        on_lift, scaled(-1, identity(1)),
        difference(seen_by(term, trajectory.initial.u), base));
    }
    if (coefficients.empty() || weights.rule.terms.n_lags() == 0)
      return;

    const Matrix on_terms = multiplier(weights.on_terms);
    add_varying(step, on_terms,
                step == 0 ? trajectory.initial.u.view() : ConstView(), true);
  }

  void
  Derivatives::add_varying(const std::size_t step,
                           const ConstView multiplier,
                           const ConstView u,
                           const bool passes_back)
  {
    Matrix values;
    grid.together([&] { values = extra.coefficients({step}); });
    for (std::size_t j = 0; j < coefficients.size(); ++j)
    {
      if (u.n_columns > 0)
        coefficients[j][extra.forcing.time(step)] -= inner_product(
          grid.space, multiplier, dofs.restricted_varying(j, u))(0, 0);
      if (!passes_back)
        continue;
      const Matrix weighted = product(multiplier, values.rows(j, 1));
      pull_back(n_terms + j, weighted, by_state(step));
      if (step == 0)
        pull_back_lift(n_terms + j, weighted, by_initial_lift);
    }
  }

  void
  Derivatives::add_relations(const std::size_t step,
                             const VelocityStep::Relations &relations,
                             const ConstView multipliers,
                             const Unknown unknown)
  {
    const auto &ends = relations.ends.vectors;
    const auto multiplier_of =
      [&](const std::function<double(const NewmarkEquation &)> &weight)
    {
      Matrix sum(multipliers.n_rows, 1);
      for (std::size_t i = 0; i < relations.equations.size(); ++i)
        add(weight(relations.equations[i]), multipliers.columns(i, 1), sum);
      return sum;
    };
    if (unknown == Unknown::velocity)
      by_motion = {};
    else if (by_motion.n_columns() == 0)
      by_motion = Matrix(dofs.n_free(), 2);
    // Newmark's scheme solves for the velocity of a later start, which then
    // keeps its constraints.
    const bool has_acceleration = ends[NewmarkEquation::old_a].n_columns() > 0;
    const std::array weights{&NewmarkEquation::mass,
                             &NewmarkEquation::stiffness,
                             &NewmarkEquation::damping};
    for (std::size_t term = 0; term < n_terms; ++term)
    {
      const auto at = [&](const std::size_t end)
      {
        return multiplier_of([&](const NewmarkEquation &relation)
                             { return (relation.*weights[term])[end]; });
      };
      for (std::size_t i = 0; i < relations.equations.size(); ++i)
      {
        Matrix u(dofs.n_full(), 1);
        for (std::size_t end = 0; end < ends.size(); ++end)
          if (ends[end].n_columns() > 0)
            add((relations.equations[i].*weights[term])[end], ends[end], u);
        add_pair(term, multipliers.columns(i, 1), seen_by(term, u));
      }

      const Matrix on_old =
        difference(at(NewmarkEquation::old_u), at(NewmarkEquation::change));
      pull_back(term, on_old, by_state(step - 1));
      if (unknown == Unknown::velocity)
        pull_back(term, at(NewmarkEquation::change), by_state(step));
      if (step == 1)
        pull_back_lift(term, on_old, by_initial_lift);
      for (const std::size_t j : {0, 1})
        if (unknown == Unknown::state && (j == 0 || has_acceleration))
        {
          const Matrix x =
            at(j == 0 ? NewmarkEquation::old_v : NewmarkEquation::old_a);
          pull_back(term, x, by_motion.columns(j, 1));
          if (step == 1 || has_acceleration)
            pull_back_lift(term, x, by_motion_lift.columns(j, 1));
        }
    }

    for (const std::size_t end : {0, 1})
    {
      const Matrix by_loads =
        inner_product(grid.space, extra.forcing.source_patterns,
                      multiplier_of([&](const NewmarkEquation &relation)
                                    { return relation.load[end]; }));
      for (std::size_t j = 0; j < amplitudes.size(); ++j)
        amplitudes[j][extra.forcing.time(step - 1 + end)] += by_loads(j, 0);
      if (coefficients.empty())
        continue;
      Matrix u = ends[NewmarkEquation::old_u].clone();
      add(static_cast<double>(end), ends[NewmarkEquation::change], u);
      add_varying(step - 1 + end,
                  multiplier_of([&](const NewmarkEquation &relation)
                                { return relation.terms[end]; }),
                  u, end == 0 || unknown == Unknown::velocity);
    }
    check_room();
  }

  void
  Derivatives::pass_motion_back(const Kinematics &kinematics,
                                const std::size_t first,
                                const std::size_t n_steps)
  {
    const Matrix weights = kinematics.weights(n_steps);
    add(1, outer_product(by_motion, weights.rows(2, 1)), by_state(first));
    if (first == 0)
      add(1, outer_product(by_motion_lift, weights.rows(2, 1)),
          by_initial_lift);
    by_motion = outer_product(by_motion, weights.rows(0, 2));
    by_motion_lift = outer_product(by_motion_lift, weights.rows(0, 2));
  }

  View
  Derivatives::by_state(const std::size_t step)
  {
    return by_states.try_emplace(step, dofs.n_free(), 1).first->second;
  }

  void
  Derivatives::pull_back_lift(const std::size_t matrix,
                              const ConstView x,
                              const View sum) const
  {
    if (grid.max(max_norm(x)) > 0)
      add(-1, dofs.restricted_transposed(matrix, x), sum);
  }

  void
  Derivatives::pull_back(const std::size_t matrix,
                         const ConstView x,
                         const View sum) const
  {
    add(-1,
        matrix < n_terms ? transposed.restricted(static_cast<Term>(matrix), x) :
                           transposed.restricted_varying(matrix - n_terms, x),
        sum);
  }

  void
  Derivatives::add_pair(const std::size_t matrix,
                        const ConstView multiplier,
                        const ConstView u)
  {
    const Matrix minus_one = scaled(-1, identity(1));
    const Matrix x = dofs.free_part(u);
    free_pairs[matrix].add(multiplier, minus_one, x);
    Matrix lift(u);
    dofs.prolongation.add_to(-1, x, lift);
    full_pairs[matrix].add(multiplier, minus_one, lift);
  }

  Matrix
  Derivatives::seen_by(const std::size_t term, const ConstView u) const
  {
    if (live_columns.empty())
      return Matrix(u);
    const auto take_live = [&](Matrix &target)
    {
      for (std::size_t i = 0; i < u.n_rows; ++i)
        target(i, 0) = live_columns[term](i, 0) != 0 ? u(i, 0) : target(i, 0);
    };
    Matrix live(u.n_rows, 1);
    take_live(live);
    Matrix seen = dofs.prolongation.product(dofs.free_part(u));
    dofs.boundary_map.add_to(1, dofs.boundary_part(live), seen);
    take_live(seen);
    return seen;
  }

  void
  Derivatives::check_room() const
  {
    std::size_t n_pairs = 0;
    for (std::size_t term = 0; term < n_terms; ++term)
      n_pairs += free_pairs[term].n_settled() + full_pairs[term].n_settled();
    const double bytes = grid.max(
      static_cast<double>(2 * sizeof(double) * dofs.n_full() * n_pairs));
    require(bytes <= room, "The derivatives by the matrices take at least ",
            n_pairs, " pairs of vectors, or ", bytes / 1e6,
            " MB in each process, and memory_limit allows ", room / 1e6,
            " MB: neither the run nor its adjoint has few spatial patterns. "
            "Raise memory_limit or the tolerance, or use more ranks.");
  }

  std::vector<double>
  Derivatives::by_full_vector(const ConstView by_free, Matrix by_lift) const
  {
    // A full vector u is P x + lift, with x its free part.
    Matrix x(by_free);
    dofs.prolongation.transposed().add_to(-1, by_lift, x);
    dofs.free_part_transposed().add_to(1, x, by_lift);
    return {by_lift.column(0), by_lift.column(0) + by_lift.n_rows()};
  }

  void
  Derivatives::finish(const bool has_velocity, RawGradient &gradient)
  {
    gradient.initial_state =
      by_full_vector(by_state(0), by_initial_lift.clone());
    if (has_velocity)
      gradient.initial_velocity =
        by_full_vector(padded(by_motion, dofs.n_free(), 2).columns(0, 1),
                       Matrix(by_motion_lift.columns(0, 1)));
    for (const std::map<double, double> &series : amplitudes)
      gradient.amplitudes.emplace_back(series.begin(), series.end());
    for (const std::map<double, double> &series : coefficients)
      gradient.coefficients.emplace_back(series.begin(), series.end());

    const SparseMatrix tests = dofs.restriction.transposed();
    const auto image = [&](const SparseMatrix &map, const ConstView x)
    {
      std::vector<double> entries(dofs.n_full());
      map.add_to(1, x, as_column(entries));
      return entries;
    };
    const auto append = [&](RawGradient::Pairs &pairs, const ConstView left,
                            const ConstView right, const bool is_free)
    {
      for (std::size_t j = 0; j < left.n_columns; ++j)
        pairs.emplace_back(
          image(tests, left.columns(j, 1)),
          is_free ?
            image(dofs.prolongation, right.columns(j, 1)) :
            std::vector(right.column(j), right.column(j) + right.n_rows));
    };
    if (grid.max(max_norm(with_base)) > 0 && grid.max(max_norm(base)) > 0)
      append(gradient.stiffness, with_base, base, false);
    const std::array targets{&gradient.mass, &gradient.stiffness,
                             &gradient.damping};
    for (std::size_t term = 0; term < n_terms; ++term)
      for (const bool is_free : {true, false})
      {
        std::vector<PairSum::Pairs> blocks =
          (is_free ? free_pairs : full_pairs)[term].release();
        check_room();
        for (; !blocks.empty(); blocks.pop_back())
          append(*targets[term], blocks.back().left, blocks.back().right,
                 is_free);
      }
  }
} // namespace ParaDiag::internal
