#include "time/schemes/rules.h"

#include "time/schemes/lagrange.h"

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
    bdf_rules(const Settings &settings, const double dt)
    {
      const auto order =
        static_cast<unsigned int>(settings.scheme.parameters()[0]);
      Symbol derivative;
      for (unsigned int j = 1; j <= order; ++j)
        derivative = Symbol::combination(1, derivative, 1 / (j * dt),
                                         Symbol(binomial_series(1, j, j + 1)));
      SchemeRules rules;
      rules.main = multistep(derivative, one(), one());
      rules.n_start_steps = order - 1;
      rules.damps_stiff_modes = true;
      rules.is_contractive = order <= (settings.times.empty() ? 2 : 1);
      // Semi-implicit loops start with backward Euler, which keeps order 2.
      rules.start = settings.explicit_nonlinear_term && order == 2 ?
                      theta_rules(1, dt).main :
                      runge_kutta_rule(Scheme::radau_iia(3).tableau(), dt);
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

    /// A scheme on Newmark's updates that takes the inertia so far back in the
    /// step, and the other forces so far.
    struct SecondOrderScheme
    {
      double beta = 0.25, gamma = 0.5, alpha_m = 0, alpha_f = 0;
    };

    SecondOrderScheme
    coefficients_of(const Scheme &scheme)
    {
      const std::vector<double> &p = scheme.parameters();
      if (scheme.family() == Scheme::Family::leap_frog)
        return {0.5, 0.5};
      if (scheme.family() == Scheme::Family::newmark)
        return {p[0], p[1]};
      // With equal weights the forces balance at every step, as in the
      // trapezoidal rule.
      if (p[0] == p[1])
        return {};
      const double sum = 1 - p[0] + p[1];
      return {sum * sum / 4, sum - 0.5, p[0], p[1]};
    }

    /// The symbol of these differences @p c, times 1 - alpha + alpha z.
    Symbol
    taken_back(const double alpha, Symbol::Differences c)
    {
      for (std::size_t j = c.size(); j-- > 1;)
        c[j] -= alpha * c[j - 1];
      return Symbol::from_differences(c);
    }

    /// The @p equation with Rayleigh's damping wherever it has the damping
    /// matrix.
    NewmarkEquation
    with_rayleigh(NewmarkEquation equation, const Settings &settings)
    {
      for (std::size_t end = 0; end < equation.damping.size(); ++end)
      {
        equation.mass[end] += settings.mass_damping * equation.damping[end];
        equation.stiffness[end] +=
          settings.stiffness_damping * equation.damping[end];
      }
      return equation;
    }

    /// The forces A u + C v + N - f, with these weights at the two ends of a
    /// step.
    NewmarkEquation
    forces(const double at_old, const double at_new)
    {
      return {{},
              {at_old + at_new, at_new},
              {0, 0, at_old, at_new},
              {at_old, at_new},
              {at_old, at_new}};
    }

    /// Beta times the balance of Chung and Hulbert, with the new velocity and
    /// acceleration put in from Newmark's updates.
    NewmarkEquation
    alpha_step(const SecondOrderScheme &scheme, const double dt)
    {
      const auto [beta, gamma, alpha_m, alpha_f] = scheme;
      NewmarkEquation step = forces(beta * alpha_f, beta * (1 - alpha_f));
      step.mass = {0, (1 - alpha_m) / (dt * dt), (alpha_m - 1) / dt, 0,
                   beta - (1 - alpha_m) / 2};
      step.damping = {0, (1 - alpha_f) * gamma / dt,
                      beta - (1 - alpha_f) * gamma, 0,
                      (1 - alpha_f) * (beta - gamma / 2) * dt};
      return step;
    }

    VelocityRule
    velocity_rule(const Settings &settings, const double dt)
    {
      const SecondOrderScheme scheme = coefficients_of(settings.scheme);
      VelocityRule rule{{scheme.beta, scheme.gamma, dt},
                        forces(0.5 - scheme.beta, scheme.beta),
                        forces(1 - scheme.gamma, scheme.gamma),
                        forces(1, 0),
                        scheme.alpha_m != scheme.alpha_f};
      rule.displacement.mass = {0, 1 / (dt * dt), -1 / dt};
      rule.velocity.mass = {0, 0, -1 / dt, 1 / dt};
      rule.balance.mass[NewmarkEquation::old_a] = 1;
      if (settings.scheme.family() == Scheme::Family::leap_frog)
        std::swap(rule.displacement.load[0], rule.displacement.load[1]);
      if (rule.carries_acceleration)
        rule.displacement = alpha_step(scheme, dt);
      for (NewmarkEquation *const equation :
           {&rule.displacement, &rule.velocity, &rule.balance})
        *equation = with_rayleigh(*equation, settings);
      return rule;
    }

    /// Newmark's and the generalised-alpha scheme, as recurrences of
    /// displacements. Leap-frog is Newmark's of (1/2, 1/2) with f taken at the
    /// middle of the stencil.
    SchemeRules
    second_order_rules(const Settings &settings, const double dt)
    {
      const auto [beta, gamma, alpha_m, alpha_f] =
        coefficients_of(settings.scheme);
      const Symbol acceleration = taken_back(alpha_m, {0, 0, 1 / (dt * dt)});
      const Symbol velocity =
        taken_back(alpha_f, {0, 1 / dt, (gamma - 1) / dt});
      const Symbol average =
        taken_back(alpha_f, {1, gamma - 1.5, 0.5 - gamma + beta});
      SchemeRules rules;
      rules.main = multistep(
        Symbol::combination(1, acceleration, settings.mass_damping, velocity),
        Symbol::combination(1, average, settings.stiffness_damping, velocity),
        settings.scheme.family() == Scheme::Family::leap_frog ?
          Symbol(std::vector{0., 1.}) :
          average);
      rules.main.damping = velocity;
      rules.main.terms = average;
      rules.main.equation.is_second_order = true;
      rules.solves_with_mass = beta == 0;
      rules.velocity = velocity_rule(settings, dt);
      rules.n_start_steps = rules.velocity->carries_acceleration ? 2 : 1;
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
                    const std::size_t n_earlier_steps,
                    const Storage storage)
    {
      const Scheme &scheme = settings.scheme;
      switch (scheme.family())
      {
        case Scheme::Family::theta:
          return theta_rules(scheme.parameters()[0], step_size);
        case Scheme::Family::bdf:
          return bdf_rules(settings, step_size);
        case Scheme::Family::caputo:
          return caputo_rules(scheme.parameters()[0], step_size,
                              n_earlier_steps + settings.n_steps);
        case Scheme::Family::leap_frog:
        case Scheme::Family::newmark:
        case Scheme::Family::generalized_alpha:
          return second_order_rules(settings, step_size);
        case Scheme::Family::runge_kutta:
          break;
      }
      SchemeRules rules;
      rules.main = runge_kutta_rule(scheme.tableau(), step_size, storage);
      rules.solves_with_mass =
        storage == Storage::present &&
        rules.main.nodes.size() > scheme.tableau().b.size();
      return rules;
    }

    /// Gives S the weights of M u, but in the equations that only copy a state.
    void
    weigh_storage(StepRule &rule)
    {
      Symbol &weights = rule.storage.emplace(rule.equation.mass);
      for (std::size_t i = 0; i < weights.n_stages(); ++i)
        if (rule.terms.leaves_out(i))
          weights.leading()(i, i) = weights.past(i, 1) = 0;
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
            mix(first.damping, second.damping), mix(first.load, second.load),
            mix(first.terms, second.terms)};
  }

  SchemeRules
  make_rules(const Settings &settings,
             const double step_size,
             const std::size_t n_earlier_steps,
             const Storage storage)
  {
    SchemeRules rules =
      rules_of_family(settings, step_size, n_earlier_steps, storage);
    rules.step_size = step_size;
    if (storage == Storage::present)
    {
      weigh_storage(rules.main);
      if (rules.start)
        weigh_storage(*rules.start);
    }
    return rules;
  }

  SchemeRules
  make_unequal_rules(const Settings &settings,
                     const std::vector<double> &sizes,
                     const std::size_t n_earlier,
                     const Storage storage)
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
        rule = make_rules(settings, sizes[k], 0, storage).main;
      on_unknowns.push_back(rule.equation.mass);
      on_boundary.push_back(rule.boundary.mass);
    }
    SchemeRules rules = make_rules(
      settings, duration / static_cast<double>(on_unknowns.size()), 0, storage);
    if (on_unknowns.size() == 1)
      rules.main = rule;
    else
    {
      rules.main.equation.mass =
        rules.main.equation.mass.with_steps(std::move(on_unknowns));
      rules.main.boundary.mass =
        rules.main.boundary.mass.with_steps(std::move(on_boundary));
    }
    if (storage == Storage::present)
      weigh_storage(rules.main);
    return rules;
  }
} // namespace ParaDiag::internal
