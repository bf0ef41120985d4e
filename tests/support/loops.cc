#include "support/loops.h"

#include <deal.II/lac/sparse_direct.h>
#include <deal.II/numerics/matrix_tools.h>

#include <array>

namespace Tests
{
  namespace
  {
    using ParaDiag::Scheme;

    class Loop
    {
    public:
      Loop(const Problem &problem, const ParaDiag::Settings &settings)
        : problem(problem)
        , settings(settings)
        , u{problem.u0}
      {
      }

      void
      theta(const double weight)
      {
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          const double dt = step_size(k);
          Vector rhs = apply(1 / dt, weight - 1, u.back());
          rhs.add(weight, problem.load(time(k)), 1 - weight,
                  problem.load(time(k - 1)));
          if (settings.explicit_nonlinear_term)
          {
            const double reach =
              weight == 0.5 && k > 1 ? dt / step_size(k - 1) / 2 : 0;
            rhs -= extrapolated_force(k, reach);
            u.push_back(
              solve(1 / dt, weight, rhs, problem.boundary_values(time(k))));
            continue;
          }
          rhs.add(weight - 1, force(time(k - 1), u.back()));
          const auto linear =
            [&](const Vector &load, const SparseMatrix *jacobian)
          {
            return solve(1 / dt, weight, load, problem.boundary_values(time(k)),
                         0, jacobian);
          };
          u.push_back(newton({time(k), weight, Vector(rhs.size()), 1}, u.back(),
                             rhs, linear));
        }
      }

      void
      bdf(const unsigned int order)
      {
        static const std::array<std::vector<double>, 6> weights{
          {{1, -1},
           {1.5, -2, 0.5},
           {11. / 6, -3, 1.5, -1. / 3},
           {25. / 12, -4, 3, -4. / 3, 0.25},
           {137. / 60, -5, 5, -10. / 3, 1.25, -0.2},
           {2.45, -6, 7.5, -20. / 3, 3.75, -1.2, 1. / 6}}};
        if (settings.explicit_nonlinear_term)
        {
          Vector rhs = apply(1 / step_size(1), 0, u[0]);
          rhs.add(1, problem.load(time(1)), -1, force(time(0), u[0]));
          u.push_back(
            solve(1 / step_size(1), 1, rhs, problem.boundary_values(time(1))));
        }
        else
          runge_kutta(Scheme::radau_iia(3).tableau(),
                      std::min(order - 1, settings.n_steps));
        for (unsigned int k = order; k <= settings.n_steps; ++k)
        {
          const double dt = step_size(k);
          const std::vector<double> w = settings.times.empty() ?
                                          weights[order - 1] :
                                          unequal_bdf_weights(k, order);
          Vector rhs = problem.load(time(k));
          for (unsigned int j = 1; j <= order; ++j)
            rhs += apply(-w[j] / dt, 0, u[k - j]);
          if (settings.explicit_nonlinear_term)
            rhs -= extrapolated_force(k, dt / step_size(k - 1));
          u.push_back(
            solve(w[0] / dt, 1, rhs, problem.boundary_values(time(k))));
        }
      }

      void
      caputo(const double gamma)
      {
        const double scale = std::pow(equal_step, -gamma);
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          Vector memory = u[0];
          double weight = 1;
          for (unsigned int j = 1; j < k; ++j)
          {
            weight *= (j - 1 - gamma) / j;
            memory.add(-weight, u[k - j], weight, u[0]);
          }
          Vector rhs = apply(scale, 0, memory);
          rhs += problem.load(time(k));
          u.push_back(solve(scale, 1, rhs, problem.boundary_values(time(k))));
        }
      }

      /// For the slopes of all stages at once. Constraints and boundary values
      /// hold at each stage.
      void
      runge_kutta(const ParaDiag::ButcherTableau &tableau,
                  const unsigned int n_steps)
      {
        const unsigned int n = problem.size();
        const unsigned int s = tableau.b.size();
        dealii::FullMatrix<double> inverse;
        for (unsigned int k = 1; k <= n_steps; ++k)
        {
          const double dt = step_size(k);
          if (k == 1 || dt != step_size(k - 1))
            inverse = stage_inverse(tableau, dt);
          Vector rhs(n * s);
          for (unsigned int i = 0; i < s; ++i)
          {
            const double t = time(k - 1) + tableau.c[i] * dt;
            Vector part = problem.load(t);
            part += apply(0, -1, u.back());
            problem.constraints.condense(part);
            for (const auto &[row, value] :
                 free_boundary(problem.boundary_values(t)))
              part[row] = value - u.back()[row];
            std::copy(part.begin(), part.end(), &rhs[i * n]);
          }
          Vector slopes(n * s);
          inverse.vmult(slopes, rhs);
          Vector next = u.back();
          for (unsigned int i = 0; i < n * s; ++i)
            next[i % n] += dt * tableau.b[i / n] * slopes[i];
          u.push_back(next);
        }
      }

      /// The inertia is taken back by @p alpha_m of a step, and the other
      /// forces by @p alpha_f.
      void
      newmark(const double beta,
              const double gamma,
              const double alpha_m = 0,
              const double alpha_f = 0)
      {
        Vector v = problem.v0;
        Vector rhs = problem.load(time(0));
        rhs -= resistance(u[0], v);
        rhs -= force(time(0), u[0]);
        BoundaryMap g = problem.boundary_values(time(0));
        for (auto &pair : g)
          pair.second = 0;
        Vector a = solve(1, 0, rhs, g);
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          const double dt = step_size(k);
          Vector old_forces = problem.load(time(k - 1));
          old_forces.add(-1, resistance(u.back(), v), -1,
                         force(time(k - 1), u.back()));
          old_forces.sadd(alpha_f / (1 - alpha_f),
                          apply(-alpha_m / (1 - alpha_f), 0, a));
          Vector next = u.back();
          next.add(dt, v, (0.5 - beta) * dt * dt, a);
          v.add((1 - gamma) * dt, a);
          rhs = problem.load(time(k));
          rhs.add(-1, resistance(next, v), 1, old_forces);
          g = problem.boundary_values(time(k));
          for (auto &[row, value] : g)
            value =
              value == next[row] ? 0 : (value - next[row]) / (beta * dt * dt);
          const auto linear =
            [&](const Vector &load, const SparseMatrix *jacobian)
          {
            return solve((1 - alpha_m) / (1 - alpha_f) +
                           gamma * dt * settings.mass_damping,
                         beta * dt * dt +
                           gamma * dt * settings.stiffness_damping,
                         load, g, gamma * dt, jacobian);
          };
          a = newton({time(k), 1, next, beta * dt * dt}, a, rhs, linear);
          next.add(beta * dt * dt, a);
          v.add(gamma * dt, a);
          u.push_back(next);
          velocities.push_back(v);
          accelerations.push_back(a);
        }
      }

      void
      leap_frog()
      {
        const double dt = equal_step;
        const double inertia = 1 / (dt * dt);
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          Vector rhs = problem.load(time(k - 1));
          if (k == 1)
          {
            rhs /= 2;
            rhs.add(1, apply(inertia, 0, u[0]), 1,
                    apply(1 / dt, 0, problem.v0));
          }
          else
            rhs.add(1, apply(2 * inertia, 0, u[k - 1]), -1,
                    apply(inertia, 0.5, u[k - 2]));
          u.push_back(
            solve(inertia, 0.5, rhs, problem.boundary_values(time(k))));
        }
      }

      Steps
      steps() const
      {
        return {u.begin() + 1, u.end()};
      }

      Steps velocities, accelerations;

    private:
      double
      time(const unsigned int k) const
      {
        return settings.times.empty() || k == 0 ?
                 settings.initial_time + k * equal_step :
                 settings.times[k - 1];
      }

      double
      step_size(const unsigned int k) const
      {
        return settings.times.empty() ? equal_step : time(k) - time(k - 1);
      }

      /// The derivative at step k of the polynomial through that state and the
      /// @p order before it, by Newton's divided differences.
      std::vector<double>
      unequal_bdf_weights(const unsigned int k, const unsigned int order) const
      {
        std::vector<double> weights(order + 1);
        double factor = step_size(k);
        for (unsigned int degree = 1; degree <= order;
             factor *= time(k) - time(k - degree++))
          for (unsigned int j = 0; j <= degree; ++j)
          {
            double term = factor;
            for (unsigned int i = 0; i <= degree; ++i)
              term /= i == j ? 1 : time(k - j) - time(k - i);
            weights[j] += term;
          }
        return weights;
      }

      Vector
      force(const double t, const Vector &x) const
      {
        Vector n(x.size());
        if (problem.nonlinearity.phi)
          problem.nonlinearity.evaluate(t, x, n);
        return n;
      }

      /// N before the step @p k, continued by so many of its last changes.
      Vector
      extrapolated_force(const unsigned int k, const double reach) const
      {
        Vector n = force(time(k - 1), u[k - 1]);
        if (reach != 0)
          n.sadd(1 + reach, -reach, force(time(k - 2), u[k - 2]));
        return n;
      }

      /// weight * N(t, offset + factor * x)
      struct Term
      {
        double t, weight;
        Vector offset;
        double factor;
      };

      /// Solves K x + term = rhs, where linear(load, J) solves with K + J.
      Vector
      newton(const Term &term,
             Vector x,
             const Vector &rhs,
             const std::function<Vector(const Vector &, const SparseMatrix *)>
               &linear) const
      {
        if (!problem.nonlinearity.phi)
          return linear(rhs, nullptr);
        SparseMatrix jacobian(problem.pattern);
        for (unsigned int iteration = 0; iteration < 50; ++iteration)
        {
          Vector state = term.offset;
          state.add(term.factor, x);
          problem.nonlinearity.differentiate(term.t, state, jacobian);
          jacobian *= term.weight * term.factor;
          Vector load = rhs;
          load.add(-term.weight, force(term.t, state));
          jacobian.vmult_add(load, x);
          Vector change = std::exchange(x, linear(load, &jacobian));
          change -= x;
          if (change.l2_norm() <= 1e-9 * x.l2_norm())
            return x;
        }
        throw std::runtime_error("The oracle's Newton iteration has failed.");
      }

      /// (a M + b A) x
      Vector
      apply(const double a, const double b, const Vector &x) const
      {
        Vector result(x.size());
        Vector part(x.size());
        problem.mass.vmult(result, x);
        problem.stiffness.vmult(part, x);
        result.sadd(a, b, part);
        return result;
      }

      Vector
      resistance(const Vector &x, const Vector &v) const
      {
        Vector result =
          apply(settings.mass_damping, settings.stiffness_damping, v);
        result += apply(0, 1, x);
        if (!problem.damping.empty())
          problem.damping.vmult_add(result, v);
        return result;
      }

      BoundaryMap
      free_boundary(BoundaryMap g) const
      {
        for (const auto &line : problem.constraints.get_lines())
          g.erase(line.index);
        return g;
      }

      SparseMatrix
      combination(const double a, const double b) const
      {
        SparseMatrix matrix(problem.pattern);
        matrix.add(a, problem.mass);
        matrix.add(b, problem.stiffness);
        return matrix;
      }

      Vector
      solve(const double a,
            const double b,
            Vector rhs,
            const BoundaryMap &g,
            const double c = 0,
            const SparseMatrix *jacobian = nullptr)
      {
        const BoundaryMap fixed = free_boundary(g);
        if (factored != std::array{a, b, c} || jacobian != nullptr)
        {
          SparseMatrix matrix = combination(a, b);
          if (!problem.damping.empty())
            matrix.add(c, problem.damping);
          if (jacobian != nullptr)
            matrix.add(1, *jacobian);
          inhomogeneous_part.reinit(rhs.size());
          problem.constraints.condense(matrix, inhomogeneous_part);
          Vector unused(rhs.size());
          dealii::MatrixTools::apply_boundary_values(fixed, matrix, unused,
                                                     unused, false);
          for (const auto &pair : fixed)
            diagonal[pair.first] = matrix.diag_element(pair.first);
          solver.initialize(matrix);
          factored = {a, b, c};
        }
        for (const auto &line : problem.constraints.get_lines())
        {
          for (const auto &[master, weight] : line.entries)
            rhs[master] += weight * rhs[line.index];
          rhs[line.index] = 0;
        }
        rhs += inhomogeneous_part;
        for (const auto &[row, value] : fixed)
          rhs[row] = diagonal[row] * value;
        Vector x(rhs.size());
        solver.vmult(x, rhs);
        problem.constraints.distribute(x);
        return x;
      }

      dealii::FullMatrix<double>
      stage_inverse(const ParaDiag::ButcherTableau &tableau,
                    const double dt) const
      {
        const unsigned int n = problem.size();
        const unsigned int s = tableau.b.size();
        const BoundaryMap fixed =
          free_boundary(problem.boundary_values(time(0)));
        dealii::FullMatrix<double> system(n * s, n * s);
        for (unsigned int i = 0; i < s; ++i)
          for (unsigned int j = 0; j < s; ++j)
          {
            SparseMatrix block =
              combination(i == j ? 1 : 0, dt * tableau.a[i][j]);
            problem.constraints.condense(block);
            for (const auto &entry : block)
              if (fixed.count(entry.row()) == 0 &&
                  !problem.constraints.is_constrained(entry.row()))
                system(i * n + entry.row(), j * n + entry.column()) =
                  entry.value();
            for (const auto &pair : fixed)
              system(i * n + pair.first, j * n + pair.first) =
                dt * tableau.a[i][j];
          }
        for (unsigned int first = 0; first < n * s; first += n)
          for (const auto &line : problem.constraints.get_lines())
          {
            system(first + line.index, first + line.index) = 1;
            for (const auto &[column, weight] : line.entries)
              system(first + line.index, first + column) = -weight;
          }
        system.gauss_jordan();
        return system;
      }

      const Problem &problem;
      const ParaDiag::Settings &settings;
      const double equal_step =
        (settings.final_time - settings.initial_time) / settings.n_steps;
      Steps u;

      /// For the last matrix a M + b A + c C.
      std::array<double, 3> factored{};
      dealii::SparseDirectUMFPACK solver;
      Vector inhomogeneous_part;
      BoundaryMap diagonal;
    };
  } // namespace

  Steps
  plain_loop(const Problem &problem,
             const ParaDiag::Settings &given,
             Steps *const velocities,
             Steps *const accelerations)
  {
    ParaDiag::Settings settings = given;
    if (!given.times.empty())
      settings.n_steps = given.times.size();
    Loop loop(problem, settings);
    const std::vector<double> &p = settings.scheme.parameters();
    switch (settings.scheme.family())
    {
      case Scheme::Family::theta:
        loop.theta(p[0]);
        break;
      case Scheme::Family::bdf:
        loop.bdf(static_cast<unsigned int>(p[0]));
        break;
      case Scheme::Family::runge_kutta:
        loop.runge_kutta(settings.scheme.tableau(), settings.n_steps);
        break;
      case Scheme::Family::caputo:
        loop.caputo(p[0]);
        break;
      case Scheme::Family::leap_frog:
        loop.leap_frog();
        break;
      case Scheme::Family::newmark:
        loop.newmark(p[0], p[1]);
        break;
      case Scheme::Family::generalized_alpha:
        loop.newmark(std::pow(1 - p[0] + p[1], 2) / 4, 0.5 - p[0] + p[1], p[0],
                     p[1]);
    }
    if (velocities != nullptr && settings.scheme.is_second_order())
      *velocities = loop.velocities;
    if (accelerations != nullptr)
      *accelerations = loop.accelerations;
    return loop.steps();
  }

  double
  distance(const Steps &steps, const Steps &reference)
  {
    constexpr double never = std::numeric_limits<double>::infinity();
    if (steps.size() != reference.size() || steps.empty())
      return never;
    double difference = 0;
    double largest = std::numeric_limits<double>::min();
    for (std::size_t k = 0; k < steps.size(); ++k)
      for (unsigned int i = 0; i < steps[k].size(); ++i)
      {
        const double gap = std::abs(steps[k][i] - reference[k][i]);
        difference = std::isfinite(gap) ? std::max(difference, gap) : never;
        largest = std::max(largest, std::abs(reference[k][i]));
      }
    return difference / largest;
  }

  double
  promised_distance(const Steps &steps,
                    const Steps &reference,
                    const Vector &initial)
  {
    double largest = 0;
    double change = 0;
    for (const Vector &u : reference)
      for (unsigned int i = 0; i < u.size(); ++i)
      {
        largest = std::max(largest, std::abs(u[i]));
        change = std::max(change, std::abs(u[i] - initial[i]));
      }
    return distance(steps, reference) * largest /
           std::min(std::max(largest, initial.linfty_norm()), change);
  }
} // namespace Tests
