// Velocities and probes.

#include "support/stepper.h"

BOOST_AUTO_TEST_SUITE(sensors)

using namespace Tests;

BOOST_AUTO_TEST_CASE(every_delivered_step_has_the_velocity_of_the_loop)
{
  for (const bool is_damped : {false, true})
    for (const Scheme &scheme : {Scheme::newmark(), Scheme::newmark(0.4, 0.7)})
    {
      const auto problem = make_general_problem({2, 3, 1});
      problem->boundary_function = nullptr;
      if (is_damped)
        add_damping(*problem, 5);
      Data data = make_data(scheme, 50, 23);
      Steps velocities;
      const Steps states = plain_loop(*problem, data, &velocities);
      for (const Method method : all_methods)
        for (const unsigned int interval : {1, 2, 7})
          BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method)
                                           << ", every " << interval)
          {
            data.method = method;
            data.output_interval = interval;
            Stepper stepper = make_stepper(*problem, data);
            Steps u = states;
            Steps v = velocities;
            unsigned int last = 0;
            stepper.output_step =
              [&](double /*t*/, const Vector & /*u*/, const unsigned int step)
            { BOOST_TEST(step == std::min(last + interval, 50U)); };
            stepper.output_motion = [&](const double t, const Vector &state,
                                        const Vector &velocity,
                                        const unsigned int step)
            {
              BOOST_TEST(std::abs(t - step / 50.) < 1e-15);
              u[step - 1] = state;
              v[step - 1] = velocity;
              last = step;
            };
            Vector state = problem->u0;
            Vector velocity = problem->v0;
            stepper.solve(state, velocity);
            BOOST_TEST(last == 50);
            BOOST_TEST(distance(u, states) < 1e-6);
            BOOST_TEST(distance(v, velocities) < 1e-6);
            BOOST_TEST(distance({velocity}, {v.back()}) == 0);
          }
    }
}

BOOST_AUTO_TEST_CASE(a_delivered_velocity_is_that_of_a_run_which_ends_there)
{
  const auto problem = make_general_problem({2, 3, 1});
  for (const Scheme &scheme : {Scheme::newmark(), Scheme::leap_frog()})
  {
    Data data = make_data(scheme, 40);
    Stepper stepper = make_stepper(*problem, data);
    Steps velocities;
    stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                                const Vector &v, unsigned int /*step*/)
    { velocities.push_back(v); };
    run(stepper, *problem, true);
    for (const unsigned int step : {1, 2, 20})
    {
      data.n_steps = step;
      data.final_time = step / 40.;
      BOOST_TEST(distance({velocities[step - 1]}, {run(*problem, data).v}) <
                 1e-9);
    }
  }
}

BOOST_AUTO_TEST_CASE(velocities_do_not_drift_on_a_large_offset)
{
  constexpr unsigned int n_steps = 10000;
  const auto problem = make_problem(identity_matrix(1), identity_matrix(1));
  problem->u0 = 1e5 + 1;
  Vector load(1);
  load = 1e5;
  problem->sources = {{load, [](double /*t*/) { return 1; }}};
  Stepper stepper = make_stepper(
    *problem, make_data(Scheme::newmark(), n_steps, 0, Method::sequential));
  double error = 0;
  stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                              const Vector &v, const unsigned int step)
  {
    error = std::max(
      error, std::abs(v[0] + std::sin(2. * step * std::atan(0.5 / n_steps))));
  };
  run(stepper, *problem, true);
  // The last digit of u is 1.5e-7 of a step's change.
  BOOST_TEST(error < 6e-6);
}

BOOST_AUTO_TEST_CASE(
  probes_see_every_step_with_its_constraints_and_boundary_values)
{
  const auto problem = make_general_problem({2, 3, 2});
  const Index hanging = problem->constraints.get_lines().begin()->index;
  problem->constraints.set_inhomogeneity(hanging, 0.5);
  Steps weights(4, Vector(problem->size()));
  weights[0] = problem->load_of([](const Point &p) { return 1 + p[0]; });
  weights[1][hanging] = 1;
  weights[2][problem->boundary.back()] = 2;
  for (const Scheme &scheme : {Scheme::bdf(3), Scheme::dirk3(),
                               Scheme::newmark(), Scheme::caputo(0.5)})
    for (const Method method : methods_for(scheme))
      BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method))
      {
        Data data = make_data(scheme, 30, 13, Method::sequential);
        Steps expected;
        for (const Vector &u : scheme.name() == "caputo(0.5)" ?
                                 plain_loop(*problem, data) :
                                 run(*problem, data).steps)
          expected.push_back(
            Vector{weights[0] * u, weights[1] * u, weights[2] * u, 0.});
        data.method = method;
        data.output_interval = 1000;
        Stepper stepper = make_stepper(*problem, data);
        Steps seen;
        for (unsigned int j = 0; j < weights.size(); ++j)
          stepper.add_probe(
            weights[j],
            [&, j](const double t, const double value)
            {
              if (j == 0)
                seen.emplace_back(weights.size());
              BOOST_TEST(std::abs(30 * t - static_cast<double>(seen.size())) <
                         1e-12);
              seen.back()[j] = value;
            });
        run(stepper, *problem, scheme.is_second_order());
        BOOST_TEST(distance(seen, expected) < 1e-6);
      }
}

BOOST_AUTO_TEST_CASE(sensors_that_do_not_fit)
{
  const auto problem = make_general_problem({2, 2});
  Stepper stepper = make_stepper(*problem, {});
  const auto solve = [&] { run(stepper, *problem); };
  const auto ignore = [](double /*t*/, double /*value*/) {};
  Vector spoilt = problem->u0;
  spoilt[4] = std::nan("");
  for (const auto &[weights, part] :
       {std::pair(Vector(3), "size 3"), {spoilt, "row 4"}})
  {
    stepper.add_probe(weights, ignore);
    check_contains(message_of(solve), part);
    stepper.clear_probes();
  }
  stepper.add_probe(problem->u0, nullptr);
  check_contains(message_of(solve), "empty callback");
  stepper.clear_probes();
  BOOST_CHECK_NO_THROW(solve());
  stepper.output_motion = [](double /*t*/, const Vector & /*u*/,
                             const Vector & /*v*/, unsigned int /*step*/) {};
  check_contains(message_of(solve), "second-order");
}

BOOST_AUTO_TEST_SUITE_END()
