// Steps of given sizes, against loops that take the same.

#include "support/random.h"
#include "support/system.h"

BOOST_AUTO_TEST_SUITE(unequal_steps)

using namespace Tests;

namespace
{
  /// Runs of so many steps of such a size, from time 0.
  Data
  with_runs(const Scheme &scheme,
            const std::vector<std::pair<unsigned int, double>> &runs)
  {
    Data data = make_data(scheme, 7);
    double t = 0;
    for (const auto &[count, size] : runs)
      for (unsigned int k = 0; k < count; ++k)
        data.times.push_back(t += size);
    return data;
  }

  Data
  geometric(const Scheme &scheme,
            const unsigned int count,
            const Method method = Method::automatic)
  {
    Data data = make_data(scheme, 7, 0, method);
    for (unsigned int k = 0; k < count; ++k)
      data.times.push_back(std::pow(1e-6, 1 - k / (count - 1.)));
    return data;
  }

  Data
  assorted(const Scheme &scheme)
  {
    return with_runs(scheme, {{1, 0.01},
                              {1, 0.013},
                              {9, 0.02},
                              {2, 0.03},
                              {1, 0.025},
                              {12, 0.02},
                              {1, 0.017}});
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_method_takes_them)
{
  const auto problem = make_general_problem({2, 2, 1});
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::theta(0.6), Scheme::bdf(2),
        Scheme::bdf(4), Scheme::dirk3(), Scheme::radau_iia(3),
        Scheme::newmark(), Scheme::newmark(0.3, 0.6)})
    check_every_method(*problem, assorted(scheme));
  check_every_method(*make_general_problem({2, 2, 0, 1, 1, false, 5}),
                     assorted(Scheme::bdf(3)));
}

BOOST_AUTO_TEST_CASE(with_damping_velocities_and_probes)
{
  const auto problem = make_general_problem({2, 2, 1});
  problem->boundary_function = nullptr;
  for (const bool has_matrix : {false, true})
  {
    if (has_matrix)
      add_damping(*problem, 2);
    Data data = assorted(Scheme::newmark(0.3, 0.6));
    data.mass_damping = 0.5;
    data.stiffness_damping = 0.01;
    check_every_method(*problem, data);

    Steps expected;
    const Steps states = plain_loop(*problem, data, &expected);
    Stepper stepper = make_stepper(*problem, data);
    Steps velocities;
    std::vector<double> times;
    stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                                const Vector &v, unsigned int /*step*/)
    { velocities.push_back(v); };
    stepper.add_probe(
      problem->u0,
      [&](const double t, const double value)
      {
        BOOST_TEST(std::abs(value / (problem->u0 * states[times.size()]) - 1) <
                   1e-6);
        times.push_back(t);
      });
    BOOST_TEST(run(stepper, *problem, true).report.n_steps ==
               data.times.size());
    BOOST_TEST(distance(velocities, expected) < 1e-6);
    BOOST_TEST(times == data.times);
  }
}

BOOST_AUTO_TEST_CASE(with_nonlinear_terms_and_varying_matrices)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_allen_cahn(*problem, 10);
  for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::newmark()})
  {
    check_every_method(*problem, assorted(scheme));
    BOOST_TEST(run(*problem, assorted(scheme)).report.error < 1e-6);
  }

  const auto coefficient = [](const double t) { return 1 + std::sin(9 * t); };
  const auto linear = make_general_problem({2, 2, 1});
  set_nonlinearity(
    *problem, problem->stiffness,
    [&](const double t, const double u) { return coefficient(t) * u; },
    [&](const double t, double /*u*/) { return coefficient(t); });
  Data data = assorted(Scheme::backward_euler());
  const Steps reference = plain_loop(*problem, data);
  for (const Method method : all_methods)
  {
    data.method = method;
    Stepper stepper = make_stepper(*linear, data);
    stepper.add_stiffness(linear->stiffness, coefficient);
    BOOST_TEST(distance(run(stepper, *linear).steps, reference) < 1e-6,
               to_string(method));
  }
}

BOOST_AUTO_TEST_CASE(a_seed_that_grows_in_later_steps_is_kept)
{
  System system(2);
  system.stiffness(0, 0) = 1;
  system.stiffness(0, 1) = 1;
  system.stiffness(1, 1) = -20;
  system.u0[0] = 1;
  system.u0[1] = 1e-9;
  const auto problem = make_problem(system.mass, system.stiffness);
  problem->u0 = system.u0;
  const Data data =
    with_runs(Scheme::backward_euler(), {{140, 1e-4}, {100, 0.01}});
  const Steps reference = plain_loop(*problem, data);
  check_every_method(*problem, data, reference);

  // As a nonlinear term, it has the run taken again from the first size.
  system.stiffness(1, 1) = 0;
  system.term = [](double /*t*/, const Vector &u, Vector &n,
                   FullMatrix * /*jacobian*/) { n[1] -= 20 * u[1]; };
  BOOST_TEST(distance(run(system, data).steps, reference) < 1e-6);
}

BOOST_AUTO_TEST_CASE(projection_takes_six_decades_on_two_factorizations)
{
  const auto problem = make_general_problem({2, 4});
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson()})
    for (const Method method : {Method::automatic, Method::projection})
    {
      const Data data = geometric(scheme, 100, method);
      const Outcome outcome = run(*problem, data);
      BOOST_TEST_INFO_SCOPE(outcome.report);
      BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
      BOOST_TEST(outcome.report.n_factorizations == 2);
      BOOST_TEST(outcome.report.n_windows == 1);
    }
}

BOOST_AUTO_TEST_CASE(random_sizes_keep_the_promise)
{
  const std::array schemes{Scheme::backward_euler(), Scheme::crank_nicolson(),
                           Scheme::bdf(2),           Scheme::radau_iia(2),
                           Scheme::dirk3(),          Scheme::newmark()};
  for (unsigned int seed = 0;
       seed < from_environment("PARADIAG_TEST_SEEDS", 24); ++seed)
  {
    Random random(seed);
    const auto problem = make_difference_problem(30);
    problem->stiffness *= 0.01 * random.magnitude(2);
    problem->stiffness.add(-random.between(0, 8), problem->mass);
    problem->u0 = random.vector(30, 1);
    problem->sources = {{random.vector(30, 10),
                         [w = random.between(1, 30)](const double t)
                         { return std::sin(w * t) > 0.3 ? 1 : t; }}};
    const Scheme &scheme = schemes[seed % schemes.size()];
    // BDF is unstable if its steps jump.
    const double decades = scheme.family() == Scheme::Family::bdf ? 0.15 : 2;
    std::vector<std::pair<unsigned int, double>> runs(3 + random.below(20));
    for (auto &[count, size] : runs)
      std::tie(count, size) =
        std::pair(1 + random.below(5),
                  2e-2 * std::pow(10, -random.between(0, 2 * decades)));
    Data data = with_runs(scheme, runs);
    data.method = Method::projection;
    BOOST_TEST(promised_distance(run(*problem, data).steps,
                                 plain_loop(*problem, data),
                                 problem->u0) < 1e-6,
               "seed " << seed);
  }
}

BOOST_AUTO_TEST_CASE(
  sizes_that_recur_or_are_equal_to_rounding_share_factorizations)
{
  const auto problem = make_general_problem({2, 2});
  std::vector<std::pair<unsigned int, double>> runs;
  for (unsigned int k = 0; k < 60; ++k)
    runs.emplace_back(1 + k % 2, 0.01 / (1 + k % 6));
  Data data = with_runs({}, runs);
  data.method = Method::sequential;
  BOOST_TEST(run(*problem, data).report.n_factorizations == 6);

  // A Jacobian serves all sizes.
  const auto reacting = make_general_problem({2, 2});
  add_allen_cahn(*reacting, 0.1);
  const Outcome outcome = run(*reacting, data);
  BOOST_TEST(outcome.report.n_factorizations <= 6 * outcome.report.n_jacobians);
  BOOST_TEST(outcome.report.n_jacobians <= 3U);
  BOOST_TEST(distance(outcome.steps, plain_loop(*reacting, data)) < 1e-6);

  for (const Scheme &scheme : {Scheme::caputo(0.5), Scheme::leap_frog()})
  {
    BOOST_TEST(distance(run(*problem, with_runs(scheme, {{100, 0.01}})).steps,
                        run(*problem, make_data(scheme, 100)).steps) < 1e-10);
    check_contains(message_of([&] { run(*problem, assorted(scheme)); }),
                   scheme.name() + " needs equal steps");
  }
}

BOOST_AUTO_TEST_CASE(set_times_and_set_interval_replace_each_other)
{
  const auto problem = make_general_problem({2, 2});
  Stepper stepper = make_stepper(*problem, {});
  const Data data = geometric({}, 9);
  stepper.set_times(0, data.times);
  BOOST_TEST(
    distance(run(stepper, *problem).steps, plain_loop(*problem, data)) < 1e-6);
  for (const std::vector<double> &times : {std::vector{0., 1.},
                                           {0.5, 0.5},
                                           {0.5, 0.2},
                                           {0.5, std::nan(""), 1.},
                                           {0.5, HUGE_VAL}})
  {
    stepper.set_times(0, times);
    check_contains(message_of([&] { run(stepper, *problem); }),
                   "must be finite and increase");
  }
  check_contains(message_of([&] { stepper.set_times(0, {}); }), "no times");
  stepper.set_interval(0, 1, 5);
  BOOST_TEST(distance(run(stepper, *problem).steps,
                      plain_loop(*problem, make_data({}, 5))) < 1e-6);
}

BOOST_AUTO_TEST_CASE(parameter_files_give_times)
{
  const auto parsed = [](const std::string &lines)
  {
    Data data;
    dealii::ParameterHandler prm;
    data.add_parameters(prm);
    prm.parse_input_from_string(lines);
    return data;
  };
  for (const std::string list : {"0.1 0.25  1e1", "0.1, 0.25, 1e1"})
    BOOST_TEST(parsed("set Times = " + list).times ==
               (std::vector{0.1, 0.25, 10.}));
  const Data data =
    parsed("set Times = Geometric(1e-6, 1, 7)\nset Scheme = adaptive(1e-6)");
  BOOST_TEST(data.times == geometric({}, 7).times,
             boost::test_tools::tolerance(1e-12)
               << boost::test_tools::per_element());
  BOOST_TEST(data.scheme.accuracy() == 1e-6);
  for (const auto &[line, part] :
       {std::pair("set Times = 0,5 1", "separators"),
        {"set Times = 0,5, 1", "separators"},
        {"set Times = geometric(0, 1, 9)", "whole"},
        {"set Times = geometric(0,1, 1, 9)", "arguments"},
        {"set Scheme = adaptive(1e-15)", "rounding"}})
    check_contains(
      message_of<std::exception>([&, line = line] { parsed(line); }), part);
}

BOOST_AUTO_TEST_SUITE_END()
