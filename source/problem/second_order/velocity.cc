#include "problem/second_order/velocity.h"

#include "base/linalg/dense.h"
#include "space/pencils/pencil_products.h"

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// Keeps A's part in M + share * A far below M's, and far above its
    /// rounding.
    double
    regularizing_share(const WindowOperator &lhs, const double dt)
    {
      const std::vector<double> mass = lhs.pencil.row_magnitudes(1, 0);
      const std::vector<double> stiffness = lhs.pencil.row_magnitudes(0, 1);
      double ratio = dt * dt;
      for (std::size_t i = 0; i < mass.size(); ++i)
        if (mass[i] > 0)
          ratio = std::min(ratio, mass[i] / stiffness.at(i));
      return std::sqrt(epsilon) * lhs.grid.space.min(ratio);
    }

    void
    start_from(const ConstView motion, VelocityStep::Ends &ends)
    {
      ends.vectors[NewmarkEquation::old_v] = Matrix(motion.columns(0, 1));
      ends.vectors[NewmarkEquation::old_a] =
        Matrix(motion.columns(1, motion.n_columns - 1));
    }

    /// The @p relation in the sum and the difference of the two velocities, in
    /// which the usual schemes are triangular.
    NewmarkEquation
    in_sum_and_difference(NewmarkEquation relation)
    {
      for (NewmarkEquation::Weights *w :
           {&relation.mass, &relation.stiffness, &relation.damping})
        std::tie((*w)[NewmarkEquation::new_v], (*w)[NewmarkEquation::old_v]) =
          std::pair((*w)[NewmarkEquation::new_v] + (*w)[NewmarkEquation::old_v],
                    (*w)[NewmarkEquation::new_v] -
                      (*w)[NewmarkEquation::old_v]);
      return relation;
    }
  } // namespace

  VelocityStep::VelocityStep(const VelocityRule &rule,
                             const ExtraTerms &extra,
                             const WindowOperator &lhs,
                             ViscousPencils &viscous)
    : rule(rule)
    , extra(extra)
    , lhs(lhs)
    , viscous(viscous)
    , kinematics(NewmarkEquation::combination(rule.gamma,
                                              rule.displacement,
                                              -rule.beta,
                                              rule.velocity))
    , is_damped(dofs.has_damping() ||
                rule.velocity.stiffness[NewmarkEquation::new_v] != 0)
  {
  }

  Matrix
  VelocityStep::first_load(const std::size_t step,
                           const ConstView u,
                           const ConstView motion)
  {
    Matrix g(dofs.n_boundary(), 1);
    forcing.boundary({step}, g);
    Ends ends = ends_of({step}, u, dofs.full_state(dofs.free_part(u), g));
    start_from(motion, ends);
    if (dofs.is_all_constrained())
      return {0, 1};

    // Damping needs the new velocity, which is linear in the change. The part
    // that is not follows from the kinematics.
    if (needs_new_velocity())
    {
      add(1 - rule.gamma / rule.beta,
          dofs.prolongation.product(dofs.free_part(motion.columns(0, 1))),
          ends.vectors[NewmarkEquation::new_v]);
      solve_kinematics(ends);
    }
    Matrix load = residual(rule.displacement, ends);
    if (rule.beta > 0)
      return load;

    // The step is explicit in the damping too, which the matrix of later steps
    // is not.
    solve_explicit_step(load);
    return times_step_matrix(load);
  }

  Matrix
  VelocityStep::lift_of(const ConstView x) const
  {
    return difference(x, dofs.prolongation.product(dofs.free_part(x)));
  }

  bool
  VelocityStep::has_start_defect() const
  {
    const bool has_other_loads =
      rule.displacement.load != rule.displacement.terms;
    return !rule.carries_acceleration && !dofs.is_all_constrained() &&
           (has_other_loads ? needs_new_velocity() :
                              is_damped && forcing.has_boundary);
  }

  Matrix
  VelocityStep::load_defect(const std::size_t step)
  {
    const double shift = rule.displacement.load[0] - rule.displacement.terms[0];
    if (shift == 0)
      return {dofs.n_full(), 1};
    Matrix x =
      scaled(shift * rule.step_size, difference(forcing.total_loads({step - 1}),
                                                forcing.total_loads({step})));
    solve_with_mass(x);
    return dofs.prolongation.product(x);
  }

  Matrix
  VelocityStep::start_defect(const std::size_t step,
                             const ConstView old_u,
                             const ConstView new_u)
  {
    Matrix defect = scaled((rule.gamma - 1) / rule.step_size,
                           lift_of(difference(new_u, old_u)));
    dofs.boundary_map.add_to(0.5 - rule.gamma + rule.beta,
                             boundary_velocity(step, false), defect);
    add(rule.gamma - 1, load_defect(step), defect);
    return defect;
  }

  // Newmark's updates make a weighted mean of three velocities equal to a
  // difference of states. The boundary misses that, and the free velocities
  // follow it by their mass.
  Matrix
  VelocityStep::defect_load(const ConstView u,
                            const ConstView v,
                            const ConstView defect)
  {
    Matrix g(dofs.n_boundary(), 1);
    forcing.boundary({1}, g);
    Matrix miss = lift_of(defect);
    add(-rule.gamma / rule.step_size,
        difference(dofs.full_state(dofs.free_part(u), g), u), miss);
    add(0.5 + rule.gamma - 2 * rule.beta, lift_of(v), miss);
    dofs.boundary_map.add_to(rule.beta, boundary_velocity(1, true), miss);
    Matrix x = dofs.restricted(mass_term, miss);
    solve_with_mass(x);
    dofs.prolongation.add_to(-1, x, miss);
    dofs.prolongation.add_to(1, dofs.free_part(defect), miss);
    add(-rule.gamma, load_defect(1), miss);

    Ends ends{{}, {Matrix(x.n_rows(), 1), Matrix(x.n_rows(), 1)}};
    ends.vectors[NewmarkEquation::old_v] = scaled(-1, miss);
    return residual(rule.balance, ends);
  }

  bool
  VelocityStep::needs_new_velocity() const
  {
    return rule.beta > 0 && !rule.carries_acceleration &&
           (is_damped || rule.displacement.mass[NewmarkEquation::new_v] != 0);
  }

  void
  VelocityStep::solve_kinematics(Ends &ends)
  {
    Matrix x = residual(kinematics, ends);
    solve({kinematics}, x);
    add(1, dofs.prolongation.product(x), ends.vectors[NewmarkEquation::new_v]);
  }

  void
  VelocityStep::solve_explicit_step(const View x)
  {
    solve_with_mass(x);
    assign(1 / rule.displacement.mass[NewmarkEquation::change], x, x);
  }

  void
  VelocityStep::solve_with_mass(const View x)
  {
    NewmarkEquation inertia;
    inertia.mass[NewmarkEquation::new_v] = 1;
    solve({inertia}, x);
  }

  Matrix
  VelocityStep::accelerations(const std::vector<std::size_t> &steps,
                              const ConstView u,
                              const ConstView v)
  {
    Matrix a(dofs.n_full(), steps.size());
    for (std::size_t j = 0; j < steps.size(); ++j)
      if (steps[j] > 0)
        dofs.add_lift(boundary_acceleration(steps[j]), a.columns(j, 1), 0);
    if (dofs.is_all_constrained())
      return a;
    Ends ends{
      {Matrix(u), Matrix(), Matrix(v), Matrix(), a.clone()},
      {forcing.total_loads(steps), Matrix(dofs.n_free(), steps.size())}};
    if (extra.exist())
      ends.terms[0] = extra.of_states(steps, u);
    Matrix x = residual(rule.balance, ends);
    solve_with_mass(x);
    dofs.prolongation.add_to(1, x, a);
    return a;
  }

  VelocityStep::Relations
  VelocityStep::initial_balance(const ConstView u, const ConstView motion) const
  {
    Relations relations{{rule.balance}, {{Matrix(u), Matrix(u.n_rows, 1)}, {}}};
    start_from(motion, relations.ends);
    return relations;
  }

  Matrix
  VelocityStep::times_step_matrix(const ConstView x) const
  {
    Matrix result =
      apply_combination(lhs.pencil, lhs.equation.mass.leading()(0, 0),
                        lhs.equation.stiffness.leading()(0, 0), x);
    if (dofs.has_damping())
      add(rule.gamma / rule.step_size,
          dofs.restricted(damping_term, dofs.prolongation.product(x)), result);
    return result;
  }

  VelocityStep::Relations
  VelocityStep::first_relations(const std::size_t step,
                                const ConstView old_u,
                                const ConstView new_u,
                                const ConstView motion)
  {
    Relations relations{{rule.displacement}, ends_of({step}, old_u, new_u)};
    start_from(motion, relations.ends);
    if (needs_new_velocity())
    {
      relations.equations.push_back(kinematics);
      solve_kinematics(relations.ends);
    }
    return relations;
  }

  Matrix
  VelocityStep::first_multipliers(const ConstView adjoint)
  {
    if (rule.beta == 0)
    {
      Matrix multiplier = times_step_matrix(adjoint);
      solve_explicit_step(multiplier);
      return multiplier;
    }
    if (!needs_new_velocity())
      return Matrix(adjoint);
    Ends ends{{}, {Matrix(adjoint.n_rows, 1), Matrix(adjoint.n_rows, 1)}};
    ends.vectors[NewmarkEquation::new_v] = Matrix(adjoint);
    Matrix x = residual(rule.displacement, ends);
    solve({kinematics}, x);
    return side_by_side(adjoint, x);
  }

  Matrix
  VelocityStep::velocities(const std::vector<std::size_t> &steps,
                           const ConstView old_u,
                           const ConstView new_u)
  {
    Matrix v(dofs.n_full(), steps.size());
    // The recurrence sums up rounding errors, so it starts anew from time to
    // time.
    constexpr std::size_t longest_chain = 64;
    const std::size_t count = steps.size();
    if (!by_recurrence(steps, old_u, new_u, v))
      v = by_solves(steps, old_u, new_u);
    else if ((n_chained += count) >= longest_chain)
    {
      copy(by_solves({steps.back()}, old_u.columns(count - 1, 1),
                     new_u.columns(count - 1, 1)),
           v.columns(count - 1, 1));
      n_chained = 0;
    }
    known_step = steps.back();
    known_velocity = Matrix(v.columns(steps.size() - 1, 1));
    return v;
  }

  bool
  VelocityStep::by_recurrence(const std::vector<std::size_t> &steps,
                              const ConstView old_u,
                              const ConstView new_u,
                              const View v) const
  {
    if (rule.gamma != 2 * rule.beta || regularization > 0 || known_step == 0 ||
        steps.back() != known_step + steps.size() ||
        steps.front() != known_step + 1)
      return false;
    const double factor = 2 / rule.step_size;
    for (std::size_t j = 0; j < steps.size(); ++j)
    {
      const View next = v.columns(j, 1);
      const double *const previous =
        j > 0 ? v.column(j - 1) : known_velocity.column(0);
      for (std::size_t i = 0; i < v.n_rows; ++i)
        next(i, 0) = factor * (new_u(i, j) - old_u(i, j)) - previous[i];
      const double motion =
        std::max(max_norm(boundary_velocity(steps[j], true)),
                 max_norm(dofs.boundary_part(next)));
      if (lhs.grid.space.max(motion) > 0)
        return false;
    }
    return true;
  }

  Matrix
  VelocityStep::by_solves(const std::vector<std::size_t> &steps,
                          const ConstView old_u,
                          const ConstView new_u,
                          const ConstView free_change)
  {
    return std::move(last_relations(steps, old_u, new_u, free_change)
                       .ends.vectors[NewmarkEquation::new_v]);
  }

  std::vector<NewmarkEquation>
  VelocityStep::last_equations() const
  {
    if (is_damped)
      return {kinematics, rule.velocity};
    return {NewmarkEquation::combination(
      rule.displacement.mass[NewmarkEquation::old_v], rule.velocity,
      -rule.velocity.mass[NewmarkEquation::old_v], rule.displacement)};
  }

  Matrix
  VelocityStep::last_multipliers(const ConstView by_velocity)
  {
    std::vector<NewmarkEquation> equations = last_equations();
    if (is_damped)
    {
      NewmarkEquation first = in_sum_and_difference(equations[0]);
      NewmarkEquation second = in_sum_and_difference(equations[1]);
      for (const auto weights :
           {&NewmarkEquation::mass, &NewmarkEquation::stiffness,
            &NewmarkEquation::damping})
        std::swap((first.*weights)[NewmarkEquation::old_v],
                  (second.*weights)[NewmarkEquation::new_v]);
      equations = {first, second};
    }
    Matrix x(repeated(by_velocity, equations.size()));
    solve(equations, x);
    return x;
  }

  VelocityStep::Relations
  VelocityStep::last_relations(const std::vector<std::size_t> &steps,
                               const ConstView old_u,
                               const ConstView new_u,
                               const ConstView free_change)
  {
    const std::vector<NewmarkEquation> equations = last_equations();
    Ends ends = ends_of(steps, old_u, new_u);
    if (free_change.n_columns > 0)
    {
      const Matrix lost = difference(
        free_change, dofs.free_part(ends.vectors[NewmarkEquation::change]));
      dofs.prolongation.add_to(1, lost, ends.vectors[NewmarkEquation::change]);
    }
    if (extra.exist())
      ends.terms[1] = extra.of_states(steps, new_u);
    Matrix &new_v = ends.vectors[NewmarkEquation::new_v];
    if (dofs.is_all_constrained())
      return {equations, std::move(ends)};

    // The mean velocity is the start, which unknowns without mass keep.
    Matrix mean = dofs.prolongation.product(
      dofs.free_part(ends.vectors[NewmarkEquation::change]));
    assign(1 / rule.step_size, mean, mean);
    add(1, mean, new_v);

    Matrix x;
    if (is_damped)
    {
      for (std::size_t j = 0; j < steps.size(); ++j)
        dofs.add_lift(boundary_velocity(steps[j], false), mean.columns(j, 1),
                      0);
      ends.vectors[NewmarkEquation::old_v] = std::move(mean);
      x = residual(equations[0], ends);
      Matrix old_x = residual(equations[1], ends);
      for (std::size_t j = 0; j < steps.size(); ++j)
      {
        Matrix pair = side_by_side(x.columns(j, 1), old_x.columns(j, 1));
        solve({in_sum_and_difference(equations[0]),
               in_sum_and_difference(equations[1])},
              pair);
        multiply(pair, ones(2, 1), x.columns(j, 1));
        copy(pair.columns(0, 1), old_x.columns(j, 1));
        add(-1, pair.columns(1, 1), old_x.columns(j, 1));
      }
      dofs.prolongation.add_to(1, old_x, ends.vectors[NewmarkEquation::old_v]);
    }
    else
    {
      x = residual(equations[0], ends);
      solve(equations, x);
    }
    add(1, dofs.prolongation.product(x), new_v);
    return {equations, std::move(ends)};
  }

  VelocityStep::Ends
  VelocityStep::ends_of(const std::vector<std::size_t> &steps,
                        const ConstView old_u,
                        const ConstView new_u) const
  {
    const std::size_t count = steps.size();
    Ends ends{{Matrix(old_u), difference(new_u, old_u), Matrix(),
               Matrix(dofs.n_full(), count)},
              {Matrix(dofs.n_free(), count), forcing.total_loads(steps)}};
    for (std::size_t j = 0; j < count; ++j)
    {
      dofs.add_lift(boundary_velocity(steps[j], true),
                    ends.vectors[NewmarkEquation::new_v].columns(j, 1), 0);
      if (j > 0 && steps[j - 1] + 1 == steps[j])
        copy(ends.loads[1].columns(j - 1, 1), ends.loads[0].columns(j, 1));
      else
        copy(forcing.total_loads({steps[j] - 1}), ends.loads[0].columns(j, 1));
    }
    if (extra.exist())
    {
      std::vector<std::size_t> before = steps;
      for (std::size_t &step : before)
        --step;
      ends.terms[0] = extra.of_states(before, old_u);
    }
    return ends;
  }

  Matrix
  VelocityStep::boundary_velocity(const std::size_t step,
                                  const bool at_end) const
  {
    const double spacing = at_end ? -0.25 : 0.25;
    Matrix g(dofs.n_boundary(), 3);
    for (const unsigned int j : {0, 1, 2})
      forcing.boundary({step, (at_end ? 1 : 0) + j * spacing}, g.columns(j, 1));
    for (std::size_t i = 0; i < g.n_rows(); ++i)
      g(i, 0) = (2 * (g(i, 1) - g(i, 0)) - (g(i, 2) - g(i, 0)) / 2) /
                (spacing * rule.step_size);
    return Matrix(g.columns(0, 1));
  }

  Matrix
  VelocityStep::boundary_acceleration(const std::size_t step) const
  {
    constexpr double spacing = 0.25;
    Matrix g(dofs.n_boundary(), 4);
    for (const unsigned int j : {0, 1, 2, 3})
      forcing.boundary({step, 1 - j * spacing}, g.columns(j, 1));
    for (std::size_t i = 0; i < g.n_rows(); ++i)
      g(i, 0) = (4 * (g(i, 2) - g(i, 0)) - 5 * (g(i, 1) - g(i, 0)) -
                 (g(i, 3) - g(i, 0))) /
                std::pow(spacing * rule.step_size, 2);
    return Matrix(g.columns(0, 1));
  }

  Matrix
  VelocityStep::residual(const NewmarkEquation &relation,
                         const Ends &ends) const
  {
    const std::size_t count = ends.loads[0].n_columns();
    const auto sum = [&](const NewmarkEquation::Weights &weights)
    {
      Matrix u(dofs.n_full(), count);
      for (std::size_t end = 0; end < weights.size(); ++end)
        if (ends.vectors[end].n_columns() > 0)
          add(weights[end], ends.vectors[end], u);
      return u;
    };
    Matrix result = scaled(-1, dofs.restricted(mass_term, sum(relation.mass)));
    add(-1, dofs.restricted(stiffness_term, sum(relation.stiffness)), result);
    if (dofs.has_damping())
      add(-1, dofs.restricted(damping_term, sum(relation.damping)), result);
    for (const std::size_t end : {0, 1})
    {
      add(relation.load[end], ends.loads[end], result);
      add(-relation.terms[end], ends.terms[end],
          result.columns(0, ends.terms[end].n_columns()));
    }
    return result;
  }

  void
  VelocityStep::solve(const std::vector<NewmarkEquation> &equations,
                      const View x)
  {
    const std::size_t s = equations.size();
    SolverCache *solvers = &lhs.solvers;
    std::optional<StageSolver> solver;
    const auto factorize = [&]
    {
      if (dofs.has_damping())
      {
        const double stiffness_damping =
          rule.velocity.stiffness[NewmarkEquation::new_v] / rule.gamma;
        solvers = &viscous
                     .try_emplace(regularization, dofs, lhs.solvers,
                                  stiffness_damping, regularization)
                     .first->second.solvers;
      }
      ComplexMatrix mass(s, s);
      ComplexMatrix stiffness(s, s);
      for (std::size_t i = 0; i < s; ++i)
        for (std::size_t j = 0; j < s; ++j)
        {
          mass(i, j) = equations[i].mass[NewmarkEquation::new_v - j];
          stiffness(i, j) =
            dofs.has_damping() ?
              equations[i].damping[NewmarkEquation::new_v - j] :
              equations[i].stiffness[NewmarkEquation::new_v - j] +
                regularization * mass(i, j);
        }
      solver.emplace(*solvers, std::move(mass), std::move(stiffness),
                     Retention::keep);
    };
    if (Grid{{}, lhs.grid.space}.caught<InvalidInput>(factorize))
    {
      regularization = regularizing_share(lhs, rule.step_size);
      factorize();
    }
    solver->solve(x);
    if (regularization == 0)
      return;

    // Forces on unknowns without mass have moved those by 1 /
    // regularization.
    Matrix momentum(x.n_rows, x.n_columns);
    lhs.pencil.apply_mass(x, momentum);
    copy(solved(solvers->get(1, dofs.has_damping() ? 0 : regularization),
                std::move(momentum)),
         x);
  }
} // namespace ParaDiag::internal
