// Scheme::adaptive() with every kind of input, output and method.

#include "run/adaptive/exact_cases.h"
#include "support/random.h"

BOOST_AUTO_TEST_SUITE(accuracy)

using namespace Tests;
using Exact::Drive;

namespace
{
  /// y' + y = drive, from rest.
  System
  driven(const std::function<double(double)> &drive)
  {
    System system(1);
    system.stiffness(0, 0) = 1;
    system.sources = {{Vector{1.}, drive}};
    return system;
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_method_and_input_is_delivered_at_the_given_times)
{
  const auto problem = make_general_problem({2, 2, 1});
  // A wall is heated at once, at a time that the equal steps hit from the left.
  problem->boundary_function = [](const double t, const Point &p)
  { return t > 0.375 + 1e-14 ? 1 + p[0] : t; };
  Data fine = make_data(Scheme::radau_iia(3), 640);
  fine.output_interval = 256;
  fine.final_time = 1.25;
  const Steps reference = run(*problem, fine).steps;
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      Data data = make_data(Scheme::adaptive(1e-5), 5, 0, method);
      data.final_time = 1.25;
      data.output_interval = 2;
      Stepper stepper = make_stepper(*problem, data);
      std::vector<double> probed;
      stepper.add_probe(problem->u0, [&](const double t, double /*value*/)
                        { probed.push_back(t); });
      Steps steps;
      stepper.output_step =
        [&](const double t, const Vector &u, const unsigned int step)
      {
        BOOST_TEST(t == 0.25 * step);
        steps.push_back(u);
      };
      Vector u = problem->u0;
      const ParaDiag::Report report = stepper.solve(u);
      BOOST_TEST(distance(steps, reference) < 1e-5);
      BOOST_TEST(probed == (std::vector{0.25, 0.5, 0.75, 1., 1.25}));
      BOOST_TEST(report.n_steps > 5);
      BOOST_TEST(report.error < 1e-5);
    }
}

BOOST_AUTO_TEST_CASE(
  waves_have_their_velocities_with_any_damping_and_constraints)
{
  for (const unsigned int damping : {0, 1, 2})
  {
    const auto problem = make_general_problem({2, 2, 1});
    Data data = make_data(Scheme::newmark(), 40000);
    data.final_time = 0.2;
    data.output_interval = 10000;
    data.mass_damping = damping == 1 ? 0.5 : 0;
    data.stiffness_damping = damping == 1 ? 0.01 : 0;
    if (damping == 2)
      add_damping(*problem, 0.1);
    // Newmark's scheme would ring after a jump of the boundary's velocity.
    problem->boundary_function = [](const double t, const Point &p)
    { return t * t * (1 + p[0]); };
    problem->u0 = problem->v0 = problem->interpolate(
      [](const Point &p) { return p[0] * p[1] * (1 - p[0]) * (1 - p[1]); });
    problem->constraints.distribute(problem->u0);
    problem->constraints.distribute(problem->v0);
    const Outcome fine = run(*problem, data);
    data.scheme = Scheme::adaptive_second_order(1e-6);
    data.n_steps = 4;
    data.output_interval = 1;
    for (const Method method : {Method::automatic, Method::sequential})
    {
      data.method = method;
      const Outcome outcome = run(*problem, data);
      BOOST_TEST_INFO_SCOPE("damping " << damping << '\n' << outcome.report);
      BOOST_TEST(distance(outcome.steps, fine.steps) < 1e-6);
      BOOST_TEST(distance({outcome.v}, {fine.v}) < 1e-4);
      BOOST_TEST(outcome.report.notes.empty());
      BOOST_TEST((outcome.report.basis_size > 0) ==
                 (method == Method::automatic));
    }
  }
}

BOOST_AUTO_TEST_CASE(steps_recover_from_a_jump_while_a_boundary_accelerates)
{
  const auto problem = make_general_problem({2, 2});
  problem->u0 = problem->v0 = 0;
  for (const double kink : {2., 0.6})
  {
    problem->boundary_function = [kink](const double t, const Point & /*p*/)
    { return t * t + std::max(t - kink, 0.); };
    Data data = make_data(Scheme::adaptive_second_order(1e-5), 4);
    const Steps closed = run(*problem, data).steps;
    data.method = Method::sequential;
    const Outcome stepped = run(*problem, data);
    BOOST_TEST_INFO_SCOPE(stepped.report);
    BOOST_TEST(distance(stepped.steps, closed) < 1e-5);
    BOOST_TEST(stepped.report.n_steps < 5000U);
    BOOST_TEST(stepped.report.notes.empty());
  }
}

BOOST_AUTO_TEST_CASE(wind_and_a_moving_source_match_fine_steps)
{
  for (const double width : {0.3, 0.03})
  {
    Mesh mesh{2, 4};
    mesh.wind = 50;
    const auto problem = make_problem(mesh);
    problem->right_hand_side = [&](const double t, Vector &f)
    {
      f = problem->load_of(
        [&](const Point &p)
        {
          return std::exp(-p.distance_square({0.5 + 0.4 * std::cos(6 * t),
                                              0.5 + 0.4 * std::sin(6 * t), 0}) /
                          (width * width));
        });
    };
    Data data = make_data(Scheme::radau_iia(3), 2000, 0, Method::sequential);
    data.output_interval = 500;
    const Outcome outcome = run(*problem, make_data(Scheme::adaptive(1e-5), 4));
    BOOST_TEST_INFO_SCOPE(outcome.report);
    BOOST_TEST(distance(outcome.steps, run(*problem, data).steps) < 1e-5);
    BOOST_TEST(outcome.report.notes.empty());
  }
}

BOOST_AUTO_TEST_CASE(a_run_may_have_nothing_to_solve)
{
  for (const Method method : {Method::automatic, Method::sequential})
  {
    const Data data = make_data(Scheme::adaptive(1e-6), 3, 0, method);
    const auto resting = make_problem({2, 2});
    const Outcome outcome = run(*resting, data);
    BOOST_TEST(outcome.u.linfty_norm() == 0);
    BOOST_TEST(outcome.report.notes.empty());

    const auto prescribed = make_problem({2, 0});
    prescribed->boundary_function = [](const double t, const Point & /*p*/)
    { return std::sin(t); };
    BOOST_TEST(std::abs(run(*prescribed, data).u[2] - std::sin(1.)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_rough_start_takes_one_factorisation_and_little_memory)
{
  const auto problem = make_problem({2, 5});
  problem->u0 =
    problem->interpolate([](const Point &p) { return p[0] < 0.4 ? 1 : 0; });
  problem->sources = {
    {problem->load_of([](const Point &p) { return 30 * p[1] * p[1]; }),
     Drive{{0.123, 0.456}, {0, 1, -1}}}};
  Data data = make_data(Scheme::adaptive(1e-6), 600);
  const Outcome outcome = run(*problem, data);
  BOOST_TEST_INFO_SCOPE(outcome.report);
  BOOST_TEST(outcome.report.n_factorizations == 1);
  BOOST_TEST(outcome.report.n_solves < 300);
  data.memory_limit = 12e6;
  BOOST_TEST(distance(run(*problem, data).steps, outcome.steps) < 2e-6);
}

BOOST_AUTO_TEST_CASE(short_pulses_and_fast_oscillations_are_not_lost)
{
  const Data data = make_data(Scheme::adaptive(1e-6), 1);
  const auto check = [&](const Outcome &outcome, const double exact)
  {
    BOOST_TEST_INFO(outcome.report);
    BOOST_TEST(std::abs(outcome.u[0] / exact - 1) < 3e-6);
  };
  const Drive pulse{{0.7001, 0.7002}, {0, 1, 0}};
  check(run(driven(pulse), data), pulse.response(1, 1).real());
  const double width = 1e-4;
  check(run(driven([&](const double t)
                   { return std::exp(-std::pow((t - 0.71) / width, 2)); }),
            data),
        std::sqrt(dealii::numbers::PI) * width *
          std::exp(width * width / 4 - 0.29));

  const Drive flash{{0.70001, 0.700011}, {0, 1, 0}};
  Data listed = data;
  listed.times = {0.70001, 0.700011, 1};
  check(run(driven(flash), listed), flash.response(1, 1).real());

  System fast(2);
  fast.stiffness(0, 1) = -(fast.stiffness(1, 0) = 3000);
  fast.u0[0] = 1;
  const Outcome outcome = run(fast, make_data(Scheme::adaptive(1e-2), 1));
  BOOST_TEST_INFO_SCOPE(outcome.report);
  BOOST_TEST(std::abs(outcome.u[0] - std::cos(3000)) < 1e-2);
  BOOST_TEST(outcome.report.n_steps < 50000);
}

BOOST_AUTO_TEST_CASE(what_has_no_exact_solution_is_refused)
{
  const Data data = make_data(Scheme::adaptive(1e-6), 10);
  Random random(0);
  check_contains(
    message_of(
      [&] {
        run(driven([&](double /*t*/) { return random.between(0, 1); }), data);
      }),
    "is random");
  double power = 1;
  const auto switch_off = [&](Stepper &stepper)
  {
    stepper.add_probe(Vector{1.}, [&](double /*t*/, const double value)
                      { power = value > 0.3 ? 0 : 1; });
  };
  check_contains(
    message_of(
      [&]
      { run(driven([&](double /*t*/) { return power; }), data, switch_off); }),
    "since output was delivered");
  for (const double accuracy : {1e-14, 0., 1., std::nan("")})
    check_contains(message_of([&] { Scheme::adaptive(accuracy); }),
                   "[1e-12, 0.1]");
}

BOOST_AUTO_TEST_SUITE_END()
