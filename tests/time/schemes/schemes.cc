#include "support/stepper.h"

#include <boost/math/constants/constants.hpp>

BOOST_AUTO_TEST_SUITE(schemes)

using namespace Tests;

namespace
{
  constexpr double pi = boost::math::double_constants::pi;

  /// Lobatto IIIA, whose first stage is explicit.
  Scheme
  lobatto()
  {
    const std::vector<double> b{1. / 6, 2. / 3, 1. / 6};
    return Scheme::runge_kutta(
      {{{0, 0, 0}, {5. / 24, 1. / 3, -1. / 24}, b}, b, {0, 0.5, 1}});
  }

  /// Crouzeix's two stages of order 3, whose last stage is not the new state.
  Scheme
  crouzeix()
  {
    const double g = 0.5 + std::sqrt(3.) / 6;
    return Scheme::runge_kutta(
      {{{g, 0}, {1 - 2 * g, g}}, {0.5, 0.5}, {g, 1 - g}});
  }

  Scheme
  heun()
  {
    return Scheme::runge_kutta({{{0, 0}, {1, 0}}, {0.5, 0.5}, {0, 1}});
  }

  /// Derivative @p order of the exact solution.
  double
  wave(const double t, const Point &p, const int order)
  {
    const double frequency = 2 + p[0];
    return std::pow(frequency, order) *
           std::sin(frequency * t + p[0] + order * pi / 2);
  }

  /// A mild problem whose semi-discrete solution, boundary included, is wave().
  std::unique_ptr<Problem>
  manufactured_problem(const Data &data)
  {
    Mesh mesh{1, 2};
    mesh.coefficient = [](const Point & /*p*/) { return 0.01; };
    auto problem = make_problem(mesh);
    const auto at = [&p = *problem](const double t, const int order) {
      return p.interpolate([=](const Point &x) { return wave(t, x, order); });
    };
    problem->u0 = at(0, 0);
    problem->v0 = at(0, 1);
    problem->boundary_function = [](const double t, const Point &p)
    { return wave(t, p, 0); };
    problem->right_hand_side =
      [&p = *problem, at, data](const double t, Vector &f)
    {
      Vector x = at(t, data.scheme.is_second_order() ? 2 : 1);
      x.add(data.mass_damping, at(t, 1));
      p.mass.vmult(f, x);
      x = at(t, 0);
      x.add(data.stiffness_damping, at(t, 1));
      p.stiffness.vmult_add(f, x);
    };
    return problem;
  }

  /// Checks the order of u, and of v if there is one, between data.n_steps and
  /// twice as many.
  void
  check_order(const Problem &problem,
              Data data,
              const double order,
              const Vector &u,
              const Vector &v)
  {
    const unsigned int n_steps = data.n_steps;
    data.tolerance = 1e-13;
    for (const Method method : methods_for(data.scheme))
      BOOST_TEST_CONTEXT(data.scheme.name() << ", " << to_string(method))
      {
        data.method = method;
        std::vector<Outcome> outcomes;
        for (const unsigned int factor : {1, 2})
        {
          data.n_steps = factor * n_steps;
          data.steps_per_window = data.n_steps / 3 + 1;
          outcomes.push_back(run(problem, data));
        }
        const double of_u = std::log2(distance({outcomes[0].u}, {u}) /
                                      distance({outcomes[1].u}, {u}));
        BOOST_TEST_MESSAGE("order " << of_u << " for " << order);
        BOOST_TEST(std::abs(of_u - order) <= 0.3, "u has order " << of_u);
        if (!data.scheme.is_second_order())
          continue;
        const double of_v = std::log2(distance({outcomes[0].v}, {v}) /
                                      distance({outcomes[1].v}, {v}));
        BOOST_TEST(std::abs(of_v - order) <= 0.3, "v has order " << of_v);
      }
  }

  void
  check_order(const Data &data, const double order)
  {
    const auto problem = manufactured_problem(data);
    const auto at_end = [&](const int derivative)
    {
      return problem->interpolate([=](const Point &p)
                                  { return wave(1, p, derivative); });
    };
    check_order(*problem, data, order, at_end(0), at_end(1));
  }

  double
  mittag_leffler(const double gamma, const double z)
  {
    double sum = 0;
    for (int k = 0; k < 200; ++k)
      sum += std::pow(z, k) / std::tgamma(gamma * k + 1);
    return sum;
  }

  double
  energy(const Problem &problem, const Vector &u, const Vector &v)
  {
    return problem.mass.matrix_norm_square(v) +
           problem.stiffness.matrix_norm_square(u);
  }

  /// A pulse at rest between fixed walls.
  std::unique_ptr<Problem>
  pulse_problem(const Mesh &mesh)
  {
    auto problem = make_problem(mesh);
    problem->boundary_function = [](double /*t*/, const Point & /*p*/)
    { return 0; };
    problem->u0 = problem->interpolate(
      [](const Point &p) {
        return std::exp(-30 * p.distance_square({0.3, 0.4, 0}));
      });
    for (const Index i : problem->boundary)
      problem->u0[i] = 0;
    problem->constraints.distribute(problem->u0);
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(first_order_schemes_show_their_order)
{
  check_order(make_data(Scheme::backward_euler(), 40), 1);
  check_order(make_data(Scheme::theta(0.75), 80), 1);
  check_order(make_data(Scheme::theta(0), 80), 1);
  check_order(make_data(Scheme::crank_nicolson(), 20), 2);
  for (unsigned int order = 1; order <= 6; ++order)
    check_order(make_data(Scheme::bdf(order), 60), order);
  check_order(make_data(Scheme::dirk3(), 20), 3);
  for (unsigned int s = 1; s <= 3; ++s)
  {
    check_order(make_data(Scheme::radau_iia(s), 24 / s), 2 * s - 1);
    check_order(make_data(Scheme::gauss(s), 18 / s), 2 * s);
  }
  check_order(make_data(lobatto(), 10), 4);
  check_order(make_data(crouzeix(), 30), 3);
  check_order(make_data(heun(), 30), 2);
}

BOOST_AUTO_TEST_CASE(second_order_schemes_show_their_order_in_u_and_v)
{
  for (const double damping : {0., 0.4})
    for (const auto &[scheme, order] : {std::pair(Scheme::leap_frog(), 2),
                                        {Scheme::newmark(0.25, 0.5), 2},
                                        {Scheme::newmark(0, 0.5), 2},
                                        {Scheme::newmark(0.4, 0.75), 1}})
    {
      Data data = make_data(scheme, 60);
      data.mass_damping = damping;
      data.stiffness_damping = damping / 2;
      check_order(data, order);
    }
}

BOOST_AUTO_TEST_CASE(caputo_tends_to_the_mittag_leffler_function)
{
  // Each mode of D^gamma u + lambda u = c is c / lambda + (u0 - c / lambda)
  // E(-lambda t^gamma).
  constexpr unsigned int n = 3;
  const auto problem = make_difference_problem(n);
  problem->stiffness /= 40;
  for (const double gamma : {0.3, 0.8})
  {
    Vector exact(n);
    problem->u0 = 0;
    problem->sources.clear();
    for (unsigned int k = 1; k <= n; ++k)
    {
      const Vector mode = problem->interpolate(
        [k](const Point &p) { return std::sin(k * pi * p[0]); });
      const double lambda = 0.8 * (1 - std::cos(k * pi / (n + 1)));
      problem->u0 += mode;
      problem->sources.push_back({mode, [](double /*t*/) { return 2; }});
      exact.add(2 / lambda + (1 - 2 / lambda) * mittag_leffler(gamma, -lambda),
                mode);
    }
    check_order(*problem, make_data(Scheme::caputo(gamma), 100), 1, exact, {});
  }
}

BOOST_AUTO_TEST_CASE(every_method_matches_the_loop_of_every_scheme)
{
  const auto problem = make_general_problem({2, 3, 1});
  for (const Scheme &scheme :
       {Scheme::bdf(1), Scheme::bdf(2), Scheme::bdf(3), Scheme::bdf(4),
        Scheme::bdf(5), Scheme::bdf(6), Scheme::dirk3(), Scheme::radau_iia(1),
        Scheme::radau_iia(2), Scheme::radau_iia(3), Scheme::leap_frog(),
        Scheme::newmark(0.25, 0.5), Scheme::newmark(0.4, 0.75),
        Scheme::caputo(0.3), Scheme::caputo(0.9)})
    for (const unsigned int window : {0, 17})
      check_every_method(*problem, make_data(scheme, 45, window));
}

// Where the stages do not determine the new boundary values, a loop has no
// canonical way to move them, and the order tests cover that.
BOOST_AUTO_TEST_CASE(sequential_matches_the_loop_with_fixed_boundary_values)
{
  const auto problem = make_general_problem({2, 3, 1});
  problem->boundary_function = nullptr;
  for (const Scheme &scheme :
       {Scheme::gauss(1), Scheme::gauss(2), Scheme::gauss(3), lobatto(),
        crouzeix(), Scheme::newmark(0.3, 0.55)})
    BOOST_TEST_CONTEXT(scheme.name())
    {
      Data data = make_data(scheme, 30, 13, Method::sequential);
      data.mass_damping = scheme.is_second_order() ? 0.5 : 0;
      data.stiffness_damping = data.mass_damping / 50;
      Steps v{problem->v0};
      const Outcome outcome = run(*problem, data);
      BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data, &v)) <
                 1e-9);
      BOOST_TEST(distance({outcome.v}, {v.back()}) < 1e-9);
    }
}

BOOST_AUTO_TEST_CASE(
  every_method_matches_sequential_with_moving_boundary_values)
{
  const auto problem = make_general_problem({2, 3, 1});
  for (const Scheme &scheme :
       {Scheme::gauss(1), Scheme::gauss(2), Scheme::gauss(3), lobatto(),
        crouzeix(), Scheme::leap_frog(), Scheme::newmark(0.25, 0.5)})
  {
    Data data = make_data(scheme, 45, 17, Method::sequential);
    data.mass_damping = scheme.is_second_order() ? 0.5 : 0;
    data.stiffness_damping = data.mass_damping / 50;
    check_every_method(*problem, data, run(*problem, data).steps);
  }
}

BOOST_AUTO_TEST_CASE(conditionally_stable_schemes)
{
  Mesh mesh;
  mesh.coefficient = [](const Point & /*p*/) { return 0.02; };
  const auto problem = make_general_problem(mesh);
  problem->boundary_function = nullptr;
  for (const Scheme &scheme :
       {Scheme::theta(0), Scheme::theta(0.3), heun(), Scheme::newmark(0, 0.5)})
    check_every_method(*problem, make_data(scheme, 40, 25));
}

BOOST_AUTO_TEST_CASE(windows_and_runs_shorter_than_the_stencil)
{
  const auto problem = make_general_problem({2, 2});
  for (const unsigned int window : {1, 2, 3})
  {
    for (const Scheme &scheme :
         {Scheme::bdf(6), Scheme::leap_frog(), Scheme::caputo(0.5)})
    {
      check_every_method(*problem, make_data(scheme, 16, window));
      check_every_method(*problem, make_data(scheme, window));
    }
  }
}

BOOST_AUTO_TEST_CASE(caputo_keeps_its_memory_over_long_windows)
{
  const auto problem = make_general_problem({2, 2});
  check_every_method(*problem, make_data(Scheme::caputo(0.5), 900, 400));
}

BOOST_AUTO_TEST_CASE(newmark_keeps_its_energy)
{
  const auto problem = pulse_problem({2, 3, 1});
  for (const Method method : all_methods)
  {
    Data data = make_data(Scheme::newmark(0.25, 0.5), 1000, 0, method);
    data.final_time = 5;
    const Outcome outcome = run(*problem, data);
    const double drift = std::abs(energy(*problem, outcome.u, outcome.v) /
                                    energy(*problem, problem->u0, problem->v0) -
                                  1);
    BOOST_TEST_MESSAGE("energy drift " << drift);
    BOOST_TEST(drift < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(leap_frog_with_a_mode_that_is_periodic_in_the_window)
{
  constexpr unsigned int n = 40;
  constexpr unsigned int window = 64;
  const auto problem = make_difference_problem(n);
  add_general_data(*problem);
  const double lambda = 2 * (n + 1.) * (n + 1) * (1 - std::cos(pi / (n + 1)));
  const double cosine = std::cos(2 * pi / window);
  for (const unsigned int n_steps : {window, 2 * window + 1})
  {
    Data data = make_data(Scheme::leap_frog(), n_steps, window);
    data.final_time = n_steps * std::sqrt((2 - 2 * cosine) / (lambda * cosine));
    check_every_method(*problem, data);
  }
}

BOOST_AUTO_TEST_CASE(two_second_order_runs_equal_one)
{
  const auto problem = make_general_problem({2, 3, 1});
  for (const Scheme &scheme : {Scheme::leap_frog(), Scheme::newmark(0.25, 0.5)})
  {
    const Outcome whole = run(*problem, make_data(scheme, 40));
    Stepper stepper = make_stepper(*problem, make_data(scheme, 40));
    Vector u = problem->u0;
    Vector v = problem->v0;
    for (const double start : {0., 0.5})
    {
      stepper.set_interval(start, start + 0.5, 20);
      stepper.solve(u, v);
    }
    BOOST_TEST(distance({u, v}, {whole.u, whole.v}) < 1e-9);
  }
}

BOOST_AUTO_TEST_SUITE_END()
