// Inputs that steps could pass over, and the limits of an adaptive run.

#include "run/adaptive/exact_cases.h"
#include "support/random.h"

BOOST_AUTO_TEST_SUITE(hard_inputs)

using namespace Tests;
using namespace Tests::Exact;

namespace
{
  /// Random levels between so many random knots, or lines that join them.
  Table
  random_table(const unsigned int n_knots, const bool is_continuous)
  {
    Random random(n_knots);
    Table table;
    for (unsigned int k = 0; k < n_knots; ++k)
      table.rows.push_back(
        {k > 0 ? (k + random.between(-0.4, 0.4)) / n_knots : 0,
         random.between(0, 1), 0});
    for (unsigned int k = 0; k + 1 < n_knots && is_continuous; ++k)
      table.rows[k].slope = (table.rows[k + 1].value - table.rows[k].value) /
                            (table.rows[k + 1].start - table.rows[k].start);
    return table;
  }

  /// Heat on the inner nodes of so many Q1 cells by as many, under a uniform
  /// load with this @p amplitude. Products of sines are its modes, and @p
  /// response solves for one of a given rate.
  Case
  plate(const unsigned int n_cells,
        const Function &amplitude,
        const std::function<double(double rate, double t)> &response)
  {
    const unsigned int m = n_cells - 1;
    const double h = 1. / n_cells;
    System system(m * m);
    const auto entry = [](const int distance, const double diagonal,
                          const double beside) {
      return distance == 0 ? diagonal : std::abs(distance) == 1 ? beside : 0;
    };
    for (int i = 0; i < static_cast<int>(m * m); ++i)
      for (int j = 0; j < static_cast<int>(m * m); ++j)
      {
        const std::array apart{
          i / static_cast<int>(m) - j / static_cast<int>(m),
          i % static_cast<int>(m) - j % static_cast<int>(m)};
        const auto mass = [&](const unsigned int d)
        { return entry(apart[d], 2 * h / 3, h / 6); };
        const auto stiffness = [&](const unsigned int d)
        { return entry(apart[d], 2 / h, -1 / h); };
        system.mass(i, j) = mass(0) * mass(1);
        system.stiffness(i, j) =
          mass(0) * stiffness(1) + stiffness(0) * mass(1);
      }
    Vector load(m * m);
    load = h * h;
    system.sources = {{load, amplitude}};

    FullMatrix shapes(m, (m + 1) / 2);
    std::vector<double> rates;
    for (unsigned int k = 0; k < shapes.n(); ++k)
    {
      const double angle = (2 * k + 1) * PI * h;
      const double mass = (2 + std::cos(angle)) / 3;
      rates.push_back((2 - 2 * std::cos(angle)) / (h * h * mass));
      for (unsigned int i = 0; i < m; ++i)
        shapes(i, k) =
          2 * h / std::tan(angle / 2) / mass * std::sin((i + 1) * angle);
    }
    return {system, [=](const double t)
            {
              FullMatrix modes(shapes.n());
              for (unsigned int k = 0; k < modes.m(); ++k)
                for (unsigned int l = 0; l <= k; ++l)
                  modes(k, l) = modes(l, k) = response(rates[k] + rates[l], t);
              FullMatrix half(m, shapes.n());
              FullMatrix nodes(m);
              shapes.mmult(half, modes);
              half.mTmult(nodes, shapes);
              return Vector(nodes.begin(), nodes.end());
            }};
  }

  Case
  tabulated_plate(const Table &table)
  {
    return plate(16, table,
                 [=](const double rate, const double t)
                 { return table.response(rate, t); });
  }

  Case
  pulsed_plate(const double centre, const double width)
  {
    return plate(
      16, bump(centre, width),
      [=](const double rate, const double t)
      {
        const double s = std::clamp(t - centre, -width / 2, width / 2);
        const double w = 2 * PI / width;
        const auto primitive = [&](const double x)
        {
          return std::exp(rate * (x - s)) *
                 (1 / rate + (rate * std::cos(w * x) + w * std::sin(w * x)) /
                               (rate * rate + w * w)) /
                 2;
        };
        return (primitive(s) - primitive(-width / 2)) *
               std::exp(-rate * std::max(t - centre - s, 0.));
      });
  }
} // namespace

// The widths are those that the manual guarantees.
BOOST_AUTO_TEST_CASE(the_shortest_pulses_are_found_at_any_place)
{
  Random random(1);
  for (const Route route : all_routes)
    for (unsigned int count = 0; count < 10; ++count)
    {
      const bool is_amplitude =
        route == Route::source || route == Route::source_by_steps;
      const Case exact = pulse(random.between(0.01, 0.99),
                               is_amplitude ? 1. / 16384 : 1. / 2048);
      check(exact, exact.data(1e-4), route);
    }
  check(pulse(0.6977, 0.002), pulse(0, 1).data(1e-4));
  for (unsigned int count = 0; count < 25; ++count)
  {
    const Case exact = pulsed_plate(random.between(0.01, 0.99), 0.001);
    check(exact, exact.data(1e-6),
          count == 0 ? Route::nonlinear_term : all_routes[count % 2]);
  }
}

BOOST_AUTO_TEST_CASE(on_a_large_mesh_a_callback_has_its_wider_limit)
{
  const auto problem = make_problem({1, 11});
  const Vector load = problem->load_of([](const Point & /*p*/) { return 1; });
  Random random(2);
  for (unsigned int count = 0; count < 10; ++count)
  {
    problem->right_hand_side =
      [&, amplitude = bump(random.between(0.01, 0.99), 1. / 256)](
        const double t, Vector &f) { f.equ(amplitude(t), load); };
    BOOST_TEST(run(*problem, make_data(Scheme::adaptive(1e-4), 1)).u[7] * 512 ==
                 1,
               boost::test_tools::tolerance(1e-4));
  }
}

BOOST_AUTO_TEST_CASE(a_pulse_between_listed_times_is_found_however_short)
{
  const Case exact = pulse(0.7 + 5e-8, 1e-7);
  Data data = exact.data(1e-6);
  data.times = {0.7, 0.7 + 1e-7, 1};
  for (const Route route : all_routes)
    check(exact, data, route);
}

BOOST_AUTO_TEST_CASE(fast_periods_are_not_aliased)
{
  for (const Route route : all_routes)
    check(aliased(2000), aliased(2000).data(1e-4, 1000), route);

  Table saw;
  for (unsigned int k = 0; k < 256; ++k)
    saw.rows.push_back({1. * k, 0, 1});
  Case exact = tabulated(0, saw);
  exact.system.sources[0].amplitude = [](const double t)
  { return std::fmod(t, 1); };
  exact.final_time = 256;
  for (const Route route : all_routes)
    for (const unsigned int n_times : {1, 20})
      check(exact, exact.data(1e-6, n_times), route);
}

BOOST_AUTO_TEST_CASE(hundreds_of_switches_and_knots_are_followed)
{
  const Case switched = tabulated_plate(random_table(400, false));
  check(switched, switched.data(1e-3, 400), Route::callback);
  const Case measured = tabulated_plate(random_table(500, true));
  for (const Route route : {Route::source, Route::callback})
    BOOST_TEST(check(measured, measured.data(1e-6), route).n_steps < 2000);
  const Case scalar = tabulated(20, random_table(500, true));
  for (const Route route : {Route::source_by_steps, Route::nonlinear_term})
    check(scalar, scalar.data(1e-6), route);
}

BOOST_AUTO_TEST_CASE(single_precision_is_not_followed_digit_by_digit)
{
  const Case exact = single_precision(7);
  for (const Route route : all_routes)
    BOOST_TEST(check(exact, exact.data(1e-6), route).n_steps < 20000);
  BOOST_TEST(
    has_note(solve(exact, exact.data(1e-11)).report, "not to be trusted"));
}

BOOST_AUTO_TEST_CASE(a_singular_input_is_integrated)
{
  const Case exact = driven(
    0, [](const double t) { return 0.5 / std::sqrt(t); },
    [](const double t) { return std::sqrt(t); });
  check(exact, exact.data(1e-9));
}

BOOST_AUTO_TEST_CASE(output_comes_as_the_run_goes)
{
  Case exact = switched_loss(20, 0.4);
  double latest = 0;
  exact.system.term = [&, given = exact.system.term](const double t,
                                                     const Vector &u, Vector &n,
                                                     FullMatrix *const jacobian)
  {
    // The watch for feedback reads ahead, at the initial state.
    latest = u[0] != 0 ? t : latest;
    given(t, u, n, jacobian);
  };
  unsigned int count = 0;
  run(exact.system, exact.data(1e-6),
      [&](Stepper &stepper)
      {
        stepper.add_probe(Vector{1.}, [&](const double t, double /*value*/)
                          { count += latest < t + 0.01 ? 1 : 0; });
      });
  BOOST_TEST(count == 20);
}

BOOST_AUTO_TEST_CASE(what_does_not_fit_into_memory_is_refused_at_once)
{
  const auto problem = make_general_problem({2, 2});
  Data data = make_data(Scheme::adaptive(1e-6), 20);
  data.memory_limit = 1;
  check_contains(message_of([&] { run(*problem, data); }),
                 "Raise memory_limit");
  for (const Scheme &scheme : {Scheme::adaptive(1e-6), Scheme::caputo(0.5)})
    check_contains(
      message_of([&] { run(*problem, make_data(scheme, 4000000000)); }),
      "fewer steps");
  Stepper stepper = make_stepper(*problem, make_data({}, 4000000000));
  ParaDiag::Objective<Vector> objective;
  objective.state_derivative =
    [](double /*t*/, const Vector &u, unsigned int /*step*/, Vector &derivative)
  { derivative = u; };
  check_contains(message_of([&] { stepper.gradient(problem->u0, objective); }),
                 "fewer steps");
}

BOOST_AUTO_TEST_SUITE_END()
