#include "support/system.h"

BOOST_AUTO_TEST_SUITE(generalized_alpha)

using namespace Tests;

namespace
{
  std::vector<Scheme>
  alpha_schemes()
  {
    return {Scheme::hht(-0.1), Scheme::hht(-1. / 3),
            Scheme::generalized_alpha(0.8), Scheme::generalized_alpha(0.5),
            Scheme::generalized_alpha(0)};
  }

  /// u'' + @p frequency^2 u = 0 from u = 1.
  std::unique_ptr<Problem>
  oscillator(const double frequency)
  {
    FullMatrix stiffness = identity_matrix(1);
    stiffness *= frequency * frequency;
    auto problem = make_problem(identity_matrix(1), stiffness);
    problem->u0[0] = 1;
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_method_matches_the_loop)
{
  for (const Scheme &scheme : alpha_schemes())
    for (const unsigned int damping : {0, 1, 2})
    {
      BOOST_TEST_INFO_SCOPE("damping " << damping);
      const auto problem = make_general_problem({2, 2, 1});
      Data data = make_data(scheme, 40, damping == 1 ? 7 : 0);
      data.mass_damping = damping > 0 ? 0.5 : 0;
      data.stiffness_damping = damping > 0 ? 0.01 : 0;
      if (damping == 2)
        add_damping(*problem, 3);
      check_every_method(*problem, data);
    }
}

BOOST_AUTO_TEST_CASE(short_and_unequal_steps_keep_the_velocities_of_the_loop)
{
  const auto problem = make_general_problem({2, 2, 1});
  for (const bool is_damped : {false, true})
    for (const Data &given :
         {make_data(Scheme::hht(-0.2), 1), make_data(Scheme::hht(-0.2), 2),
          make_data(Scheme::hht(-0.2), 9, 1),
          with_unequal_steps(make_data(Scheme::generalized_alpha(0.7), 30), 1),
          with_unequal_steps(
            make_data(Scheme::hht(-0.05), 60, 0, Method::projection), 13)})
    {
      if (is_damped)
        add_damping(*problem, 1);
      BOOST_TEST_INFO_SCOPE(given.n_steps << " steps, damped: " << is_damped);
      Steps velocities;
      const Steps states = plain_loop(*problem, given, &velocities);
      Stepper stepper = make_stepper(*problem, given);
      Steps delivered;
      stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                                  const Vector &v, unsigned int /*step*/)
      { delivered.push_back(v); };
      const Outcome outcome = run(stepper, *problem, true);
      BOOST_TEST(distance(outcome.steps, states) < 1e-7);
      BOOST_TEST(distance(delivered, velocities) < 1e-6);
      BOOST_TEST(distance({outcome.v}, {velocities.back()}) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(nonlinear_terms_match_the_loop)
{
  for (const bool is_damped : {false, true})
  {
    const auto problem = make_general_problem({2, 2});
    add_allen_cahn(*problem, 10);
    if (is_damped)
      add_damping(*problem, 1);
    check_every_method(*problem, make_data(Scheme::hht(-0.1), 40));
    check_every_method(
      *problem,
      with_unequal_steps(make_data(Scheme::generalized_alpha(0.6), 40), 9));
  }
}

BOOST_AUTO_TEST_CASE(a_long_run_is_projected)
{
  for (const bool is_damped : {false, true})
  {
    const auto problem = make_problem({2, 5});
    problem->sources = {
      {problem->load_of(
         [](const Point &p) {
           return std::exp(-30 * p.distance_square({0.4, 0.3, 0}));
         }),
       [](const double t) { return std::exp(-std::pow(10 * t - 4, 2)); }}};
    if (is_damped)
    {
      add_damping(*problem, 0);
      problem->damping *= 0.3;
    }
    const Data data =
      make_data(Scheme::hht(-0.1), 2000, 0,
                is_damped ? Method::projection : Method::automatic);
    const Outcome outcome = run(*problem, data);
    BOOST_TEST_INFO_SCOPE(outcome.report);
    BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
    BOOST_TEST(outcome.report.n_solves < 500U);
  }
}

BOOST_AUTO_TEST_CASE(the_order_is_two)
{
  constexpr double frequency = 5;
  const auto problem = oscillator(frequency);
  for (const Scheme &scheme : alpha_schemes())
  {
    const auto error = [&](const unsigned int n_steps)
    {
      const Outcome outcome = run(*problem, make_data(scheme, n_steps));
      return std::hypot(outcome.u[0] - std::cos(frequency),
                        outcome.v[0] / frequency + std::sin(frequency));
    };
    BOOST_TEST(std::abs(std::log2(error(400) / error(800)) - 2) < 0.03,
               scheme.name());
  }
}

BOOST_AUTO_TEST_CASE(the_highest_frequencies_fall_by_the_spectral_radius)
{
  const auto problem = oscillator(1e12);
  for (const auto &[scheme, radius] : {std::pair(Scheme::hht(-0.1), 0.9 / 1.1),
                                       {Scheme::hht(-0.3), 0.7 / 1.3},
                                       {Scheme::generalized_alpha(0.8), 0.8},
                                       {Scheme::generalized_alpha(0.6), 0.6},
                                       {Scheme::generalized_alpha(1), 1.}})
  {
    // The root is double or triple, so the ratio of two steps nears it like 1 +
    // 2 / n.
    constexpr unsigned int n_steps = 400;
    const Steps steps = run(*problem, make_data(scheme, n_steps, 1)).steps;
    BOOST_TEST(std::abs(steps[n_steps - 1][0] / steps[n_steps - 2][0] / radius +
                        1) < 3. / n_steps,
               scheme.name());
  }
}

BOOST_AUTO_TEST_CASE(the_ends_of_the_ranges_are_the_trapezoidal_rule_or_refused)
{
  const auto problem = make_general_problem({2, 2});
  const Steps reference =
    plain_loop(*problem, make_data(Scheme::newmark(), 30));
  for (const Scheme &scheme :
       {Scheme::hht(0), Scheme::generalized_alpha(1), Scheme::hht(-1e-12)})
    BOOST_TEST(distance(run(*problem, make_data(scheme, 30)).steps, reference) <
               1e-8);
  check_contains(message_of([] { Scheme::hht(0.1); }), "[-1/3, 0]");
  check_contains(message_of([] { Scheme::generalized_alpha(std::nan("")); }),
                 "[0, 1]");
}

BOOST_AUTO_TEST_SUITE_END()
