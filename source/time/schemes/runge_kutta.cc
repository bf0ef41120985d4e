// A tableau as a rule whose unknowns are the stage values U_i, followed by the
// new state x unless that is the last stage anyway.

#include "time/schemes/rules.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "time/schemes/lagrange.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Makes equation @p row, which holds M alone, one with M + dt A: as true,
    /// and solvable with a singular M.
    void
    regularize(WindowEquation &equation, const std::size_t row, const double dt)
    {
      assign(dt, equation.mass.leading().rows(row, 1),
             equation.stiffness.leading().rows(row, 1));
      equation.stiffness.past(row, 1) = dt * equation.mass.past(row, 1);
    }

    /// M (U_i - x_old) / dt + sum_j a_ij (A U_j - f_j) = 0, with b as the last
    /// row of a if need be.
    StepRule
    integral_form(const ConstView a, const double dt)
    {
      const std::size_t n = a.n_rows;
      StepRule rule{{Symbol(n, 1), Symbol(n, 1)}, {}, Symbol(n, 0)};
      assign(1 / dt, identity(n), rule.equation.mass.leading());
      copy(a, rule.equation.stiffness.leading());
      copy(a, rule.load.leading());
      for (std::size_t i = 0; i < n; ++i)
      {
        rule.equation.mass.past(i, 1) = -1 / dt;
        if (max_norm(a.rows(i, 1)) == 0)
          regularize(rule.equation, i, dt);
      }
      rule.boundary = rule.equation;
      return rule;
    }

    /// sum_j inverse_ij M (U_j - x_old) / dt + A U_i = f_i, in the first rows
    /// of @p n.
    StepRule
    differential_form(const ConstView inverse,
                      const std::size_t n,
                      const double dt)
    {
      const std::size_t s = inverse.n_rows;
      StepRule rule{{Symbol(n, 1), Symbol(n, 1)}, {}, Symbol(n, 0)};
      for (std::size_t i = 0; i < s; ++i)
      {
        rule.equation.stiffness.leading()(i, i) = 1;
        rule.load.leading()(i, i) = 1;
        for (std::size_t j = 0; j < s; ++j)
        {
          rule.equation.mass.leading()(i, j) = inverse(i, j) / dt;
          rule.equation.mass.past(i, 1) -= inverse(i, j) / dt;
        }
      }
      rule.boundary = rule.equation;
      return rule;
    }

    /**
     * g' at the stages from the polynomial through the stages and both ends of
     * the step. From the stages alone, the scheme would not arrive at g(t_new),
     * and lose order.
     */
    Symbol
    boundary_derivative(const std::vector<double> &nodes, const double dt)
    {
      const std::size_t n = nodes.size();
      // Interpolation between closer nodes would magnify rounding errors.
      constexpr double same_node = 1e-6;
      std::vector<double> points{0};
      std::vector<std::size_t> stages{n};
      for (std::size_t j = n; j-- > 0;)
        if (std::none_of(points.begin(), points.end(),
                         [&](const double c)
                         { return std::abs(c - nodes[j]) < same_node; }))
        {
          points.push_back(nodes[j]);
          stages.push_back(j);
        }
      Symbol derivative(n, 1);
      for (std::size_t i = 0; i + 1 < n; ++i)
        for (std::size_t j = 0; j < points.size(); ++j)
          (j == 0 ? derivative.past(i, 1) :
                    derivative.leading()(i, stages[j])) =
            lagrange_derivative(points, j, nodes[i]) / dt;
      return derivative;
    }
  } // namespace

  StepRule
  runge_kutta_rule(const ButcherTableau &tableau,
                   const double step_size,
                   const Storage storage)
  {
    const std::size_t s = tableau.b.size();
    Matrix extended(s + 1, s + 1);
    for (std::size_t i = 0; i <= s; ++i)
      for (std::size_t j = 0; j < s; ++j)
        extended(i, j) = i < s ? tableau.a[i][j] : tableau.b[j];
    const ConstView a = extended.rows(0, s).columns(0, s);
    const ConstView b = extended.rows(s, 1).columns(0, s);

    Matrix mismatch(b);
    add(-1, a.rows(s - 1, 1), mismatch);
    const std::size_t n = max_norm(mismatch) <= 16 * epsilon ? s : s + 1;
    std::vector<double> nodes = tableau.c;
    nodes.resize(n);
    nodes.back() = 1;

    const std::optional<Matrix> a_inverse = inverse(a);
    // With S, the new state is no linear combination of the stages.
    const bool invertible = (n == s || storage == Storage::absent) &&
                            a_inverse &&
                            max_norm(*a_inverse) * max_norm(a) < 1e6;
    StepRule rule =
      invertible ? differential_form(*a_inverse, n, step_size) :
                   integral_form(extended.rows(0, n).columns(0, n), step_size);
    rule.nodes = nodes;
    rule.terms = rule.load;
    if (invertible && n > s)
    {
      // x - x_old = b^T a^-1 (U - x_old)
      const Matrix weights = product(b, *a_inverse);
      Symbol &mass = rule.equation.mass;
      mass.leading()(s, s) = 1 / step_size;
      mass.past(s, 1) = -1 / step_size;
      for (std::size_t j = 0; j < s; ++j)
      {
        mass.leading()(s, j) = -weights(0, j) / step_size;
        mass.past(s, 1) += weights(0, j) / step_size;
      }
      regularize(rule.equation, s, step_size);
      rule.boundary.mass = boundary_derivative(nodes, step_size);
    }
    return rule;
  }
} // namespace ParaDiag::internal
