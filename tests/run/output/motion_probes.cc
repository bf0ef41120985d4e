// Probes of the velocity and the acceleration, against those of a plain loop.

#include "support/system.h"

BOOST_AUTO_TEST_SUITE(motion_probes)

using namespace Tests;

namespace
{
  /// A probe of each kind with the same weights, and what they have received.
  struct Readings
  {
    Readings(Stepper &stepper, Vector given)
      : weights(std::move(given))
    {
      const auto into = [](Steps &series)
      {
        return [&series](double /*t*/, const double value)
        { series.push_back(Vector{value}); };
      };
      stepper.add_acceleration_probe(weights, into(a));
      stepper.add_probe(weights, into(u));
      stepper.add_velocity_probe(weights, into(v));
    }

    double
    distance_of(const Steps &series, const Steps &vectors) const
    {
      Steps sums;
      for (const Vector &x : vectors)
        sums.push_back(Vector{weights * x});
      return distance(series, sums);
    }

    const Vector weights;
    Steps u, v, a;
  };

  /// A free membrane whose middle is pushed, with a force that rises smoothly
  /// early in a run of this @p duration. It moves ever further, and hardly
  /// rings.
  std::unique_ptr<Problem>
  pushed_body(const double duration)
  {
    auto problem = make_problem({2, 4});
    Vector point(problem->size());
    point[problem->size() / 2] = 1;
    problem->sources = {{point, [=](const double t) {
                           return 1 - std::exp(-std::pow(20 * t / duration, 4));
                         }}};
    return problem;
  }

  ParaDiag::Report
  check_against_loop(const Problem &problem,
                     const Data &data,
                     const double bound,
                     const std::optional<double> acceleration_bound = {})
  {
    Stepper stepper = make_stepper(problem, data);
    Vector weights(problem.size());
    weights[problem.size() / 2] = 1;
    weights[problem.size() / 3] = -0.4;
    const Readings readings(stepper, weights);
    Vector u = problem.u0;
    Vector v = problem.v0;
    ParaDiag::Report report = stepper.solve(u, v);
    Steps velocities;
    Steps accelerations;
    const Steps states = plain_loop(problem, data, &velocities, &accelerations);
    BOOST_TEST_INFO_SCOPE(data.scheme.name()
                          << ", " << to_string(data.method) << ", "
                          << data.times.size() << " times\n"
                          << report);
    BOOST_TEST(readings.distance_of(readings.u, states) < bound);
    BOOST_TEST(readings.distance_of(readings.v, velocities) < bound);
    BOOST_TEST(readings.distance_of(readings.a, accelerations) <
               acceleration_bound.value_or(bound));
    BOOST_TEST_MESSAGE(data.scheme.name()
                       << ' ' << to_string(report.method) << ' '
                       << report.basis_size << ": "
                       << readings.distance_of(readings.a, accelerations));
    return report;
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_scheme_and_method_gives_those_of_the_loop)
{
  for (const Scheme &scheme :
       {Scheme::hht(-0.1), Scheme::newmark(), Scheme::newmark(0.32, 0.6),
        Scheme::newmark(1. / 6, 0.5), Scheme::newmark(0, 0.5)})
    for (const Method method : all_methods)
      for (const bool is_damped : {false, true})
      {
        const auto problem = make_general_problem({2, 2, 1});
        problem->boundary_function = nullptr;
        Data data = make_data(scheme, 50, is_damped ? 20 : 0, method);
        data.final_time = 0.25;
        if (is_damped)
          add_damping(*problem, 1);
        data.stiffness_damping = is_damped ? 1e-3 : 0;
        check_against_loop(*problem, data, 1e-5);
        if (method == Method::projection)
          check_against_loop(*problem, with_unequal_steps(data, 11), 1e-5);
      }
}

BOOST_AUTO_TEST_CASE(moving_boundaries_and_nonlinear_terms)
{
  const auto problem = make_general_problem({2, 3});
  for (const bool is_nonlinear : {false, true})
    for (const Scheme &scheme :
         {Scheme::generalized_alpha(0.7), Scheme::newmark()})
    {
      if (is_nonlinear)
        add_allen_cahn(*problem, 10);
      check_against_loop(*problem, make_data(scheme, 100), 1e-5);
      check_against_loop(*problem,
                         make_data(scheme, 100, 0, Method::projection), 1e-5);
    }
}

// Under the trapezoidal rule a blow rings in modes that the states hardly show.
BOOST_AUTO_TEST_CASE(a_pulse_or_a_blow_gives_the_acceleration_of_the_loop)
{
  const auto problem = make_problem({2, 5});
  Vector point(problem->size());
  point[problem->size() / 2] = 1;
  for (const bool is_smooth : {true, false})
    for (const Scheme &scheme : {Scheme::hht(-0.1), Scheme::newmark()})
    {
      problem->sources = {
        {point, [=](const double t) {
           return is_smooth ? std::exp(-std::pow(t - 5, 2)) :
                  t < 2     ? t * (2 - t) :
                              0;
         }}};
      Data data = make_data(scheme, 1000);
      data.final_time = 20;
      // The acceleration gets the bound that the manual states.
      const ParaDiag::Report report =
        check_against_loop(*problem, data, 1e-5, 1e-4);
      if (is_smooth)
        BOOST_TEST(report.n_solves < 300U);
    }
}

BOOST_AUTO_TEST_CASE(a_slow_push_needs_more_vectors_for_its_acceleration)
{
  const auto problem = pushed_body(20);
  Data data = make_data(Scheme::hht(-0.1), 1000, 0, Method::projection);
  data.final_time = 20;
  data.tolerance = 1e-6;
  BOOST_TEST(check_against_loop(*problem, data, 1e-4).basis_size >
             run(*problem, data).report.basis_size * 3 / 2);
}

BOOST_AUTO_TEST_CASE(an_acceleration_that_rounding_spoils_gets_a_note)
{
  const auto problem = pushed_body(100);
  for (const Method method : {Method::sequential, Method::projection})
  {
    Data data = make_data(Scheme::newmark(), 5000, 0, method);
    data.final_time = 100;
    const std::vector<std::string> notes =
      check_against_loop(*problem, data, 1e-5, 1).notes;
    BOOST_TEST_REQUIRE(notes.size() == 1U);
    BOOST_TEST(notes[0].find("last digits") != std::string::npos, notes[0]);

    data.scheme = Scheme::hht(-0.1);
    BOOST_TEST(check_against_loop(*problem, data, 1e-5, 5e-4).notes.empty());
  }
}

BOOST_AUTO_TEST_CASE(other_schemes_give_their_own_velocity_or_refuse)
{
  const auto problem = make_general_problem({2, 2});
  for (const Data &data : {make_data(Scheme::leap_frog(), 30),
                           make_data(Scheme::adaptive_second_order(1e-5), 5),
                           make_data(Scheme::adaptive_second_order(1e-4), 5, 0,
                                     Method::sequential)})
  {
    problem->boundary_function = [](const double t, const Point & /*p*/)
    { return t * t; };
    problem->u0 = problem->v0 = 0;
    Stepper stepper = make_stepper(*problem, data);
    const Vector weights =
      problem->interpolate([](const Point &p) { return 1 + p[0]; });
    Steps probed;
    Steps delivered;
    stepper.add_velocity_probe(weights, [&](double /*t*/, const double value)
                               { probed.push_back(Vector{value}); });
    stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                                const Vector &v, unsigned int /*step*/)
    { delivered.push_back(Vector{weights * v}); };
    run(stepper, *problem, true);
    BOOST_TEST(distance(probed, delivered) < 1e-8, data.scheme.name());
  }
  for (const Scheme &scheme :
       {Scheme::bdf(2), Scheme::adaptive_second_order(1e-5)})
  {
    Stepper stepper = make_stepper(*problem, make_data(scheme, 5));
    const Readings readings(stepper, problem->u0);
    check_contains(
      message_of([&] { run(stepper, *problem, scheme.is_second_order()); }),
      scheme.name());
  }
}

BOOST_AUTO_TEST_SUITE_END()
