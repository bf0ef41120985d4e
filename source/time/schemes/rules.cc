#include "time/schemes/rules.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A rule of one stage that treats prescribed values like unknowns.
    StepRule
    multistep(const Symbol &mass, const Symbol &stiffness, const Symbol &load)
    {
      return {{mass, stiffness}, {mass, stiffness}, load};
    }

    /// The first @p n coefficients of factor * (1 - z)^power.
    std::vector<double>
    binomial_series(const double factor,
                    const double power,
                    const std::size_t n)
    {
      std::vector<double> series(n, factor);
      for (std::size_t j = 1; j < n; ++j)
        series[j] = series[j - 1] * (1 - (power + 1) / static_cast<double>(j));
      return series;
    }

    Symbol
    one()
    {
      return Symbol(std::vector{1.});
    }

    SchemeRules
    theta_rules(const double theta, const double dt)
    {
      const Symbol weights(theta == 1 ? std::vector{1.} :
                                        std::vector{theta, 1 - theta});
      SchemeRules rules;
      rules.main =
        multistep(Symbol(binomial_series(1 / dt, 1, 2)), weights, weights);
      rules.solves_with_mass = theta == 0;
      rules.damps_stiff_modes = theta >= 0.5;
      rules.is_contractive = theta == 1;
      return rules;
    }

    SchemeRules
    bdf_rules(const unsigned int order,
              const double dt,
              const bool has_equal_steps)
    {
      Symbol derivative;
      for (unsigned int j = 1; j <= order; ++j)
        derivative = Symbol::combination(1, derivative, 1 / (j * dt),
                                         Symbol(binomial_series(1, j, j + 1)));
      SchemeRules rules;
      rules.main = multistep(derivative, one(), one());
      rules.n_start_steps = order - 1;
      rules.damps_stiff_modes = true;
      rules.is_contractive = order <= (has_equal_steps ? 2 : 1);
      rules.start = runge_kutta_rule(Scheme::radau_iia(3).tableau(), dt);
      return rules;
    }

    SchemeRules
    caputo_rules(const double gamma, const double dt, const std::size_t n_steps)
    {
      SchemeRules rules;
      rules.main = multistep(
        Symbol(binomial_series(std::pow(dt, -gamma), gamma, n_steps + 1)),
        one(), one());
      rules.main.subtracts_initial_state = true;
      rules.main.equation.has_long_memory = true;
      return rules;
    }

    /// Newmark's scheme. Leap-frog is that of (1/2, 1/2) with f taken at the
    /// middle of the stencil.
    SchemeRules
    second_order_rules(const Settings &settings, const double dt)
    {
      const bool leap_frog =
        settings.scheme.family() == Scheme::Family::leap_frog;
      const double beta = leap_frog ? 0.5 : settings.scheme.parameters()[0];
      const double gamma = leap_frog ? 0.5 : settings.scheme.parameters()[1];

      const Symbol acceleration =
        Symbol::from_differences({0, 0, 1 / (dt * dt)});
      const Symbol velocity =
        Symbol::from_differences({0, 1 / dt, (gamma - 1) / dt});
      const Symbol average =
        Symbol::from_differences({1, gamma - 1.5, 0.5 - gamma + beta});
      SchemeRules rules;
      rules.main = multistep(
        Symbol::combination(1, acceleration, settings.mass_damping, velocity),
        Symbol::combination(1, average, settings.stiffness_damping, velocity),
        leap_frog ? Symbol(std::vector{0., 1.}) : average);
      rules.main.damping = velocity;
      rules.main.terms = average;
      rules.n_start_steps = 1;
      rules.main.equation.is_second_order = true;
      rules.solves_with_mass = beta == 0;

      // The weights of the forces f - A u - C v at the two ends of a step.
      const auto relation = [&](const double at_old, const double at_new)
      {
        NewmarkEquation result;
        result.load = {at_old, at_new};
        result.stiffness = {at_old + at_new, at_new,
                            at_old * settings.stiffness_damping,
                            at_new * settings.stiffness_damping};
        result.mass = {0, 0, at_old * settings.mass_damping,
                       at_new * settings.mass_damping};
        result.damping = {0, 0, at_old, at_new};
        return result;
      };
      VelocityRule &step = rules.velocity.emplace();
      step = {relation(0.5 - beta, beta), relation(1 - gamma, gamma), beta,
              gamma, dt};
      step.displacement.mass[NewmarkEquation::change] += 1 / (dt * dt);
      step.displacement.mass[NewmarkEquation::old_v] -= 1 / dt;
      step.velocity.mass[NewmarkEquation::new_v] += 1 / dt;
      step.velocity.mass[NewmarkEquation::old_v] -= 1 / dt;
      if (leap_frog)
        std::swap(step.displacement.load[0], step.displacement.load[1]);
      return rules;
    }

    /// BDF with variable coefficients, for the step of sizes[k].
    StepRule
    unequal_bdf_rule(const std::vector<double> &sizes,
                     const std::size_t k,
                     const std::size_t order)
    {
      std::vector<double> points{0};
      for (std::size_t back = 0; back < order; ++back)
        points.push_back(points.back() - sizes[k - back]);
      std::vector<double> weights;
      for (std::size_t j = 0; j <= order; ++j)
        weights.push_back(lagrange_derivative(points, j, 0));
      return multistep(Symbol(weights), one(), one());
    }

    SchemeRules
    rules_of_family(const Settings &settings,
                    const double step_size,
                    const std::size_t n_earlier_steps)
    {
      const Scheme &scheme = settings.scheme;
      switch (scheme.family())
      {
        case Scheme::Family::theta:
          return theta_rules(scheme.parameters()[0], step_size);
        case Scheme::Family::bdf:
          return bdf_rules(static_cast<unsigned int>(scheme.parameters()[0]),
                           step_size, settings.times.empty());
        case Scheme::Family::caputo:
          return caputo_rules(scheme.parameters()[0], step_size,
                              n_earlier_steps + settings.n_steps);
        case Scheme::Family::leap_frog:
        case Scheme::Family::newmark:
          return second_order_rules(settings, step_size);
        case Scheme::Family::runge_kutta:
          break;
      }
      SchemeRules rules;
      rules.main = runge_kutta_rule(scheme.tableau(), step_size);
      return rules;
    }
  } // namespace

  NewmarkEquation
  NewmarkEquation::combination(const double a,
                               const NewmarkEquation &first,
                               const double b,
                               const NewmarkEquation &second)
  {
    const auto mix = [&](auto x, const auto &y)
    {
      for (std::size_t j = 0; j < x.size(); ++j)
        x[j] = a * x[j] + b * y[j];
      return x;
    };
    return {mix(first.mass, second.mass),
            mix(first.stiffness, second.stiffness),
            mix(first.damping, second.damping), mix(first.load, second.load)};
  }

  SchemeRules
  make_rules(const Settings &settings,
             const double step_size,
             const std::size_t n_earlier_steps)
  {
    SchemeRules rules = rules_of_family(settings, step_size, n_earlier_steps);
    rules.step_size = step_size;
    return rules;
  }

  SchemeRules
  make_unequal_rules(const Settings &settings,
                     const std::vector<double> &sizes,
                     const std::size_t n_earlier)
  {
    // The weights of A and f do not depend on the sizes.
    std::vector<Symbol> on_unknowns;
    std::vector<Symbol> on_boundary;
    StepRule rule;
    double duration = 0;
    for (std::size_t k = n_earlier; k < sizes.size(); duration += sizes[k++])
    {
      if (n_earlier > 0)
        rule = unequal_bdf_rule(sizes, k, n_earlier + 1);
      else if (k == 0 || sizes[k] != sizes[k - 1])
        rule = make_rules(settings, sizes[k], 0).main;
      on_unknowns.push_back(rule.equation.mass);
      on_boundary.push_back(rule.boundary.mass);
    }
    SchemeRules rules = make_rules(
      settings, duration / static_cast<double>(on_unknowns.size()), 0);
    if (on_unknowns.size() == 1)
      rules.main = rule;
    else
    {
      rules.main.equation.mass =
        rules.main.equation.mass.with_steps(std::move(on_unknowns));
      rules.main.boundary.mass =
        rules.main.boundary.mass.with_steps(std::move(on_boundary));
    }
    return rules;
  }
} // namespace ParaDiag::internal
