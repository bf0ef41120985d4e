// What Method::automatic spends, against Method::sequential, on seeded problems
// of a thousand unknowns. Work is counted, and never timed.

#include "support/random.h"
#include "support/stepper.h"

#include <thread>

BOOST_AUTO_TEST_SUITE(work)

using namespace Tests;

namespace
{
  /// A Gaussian of this @p width that travels this @p distance.
  void
  add_beam(Problem &problem, const double width, const double distance)
  {
    problem.right_hand_side = [=, &problem](const double t, Vector &f)
    {
      const Point centre(0.5 + 0.3 * std::cos(distance * t / 0.3),
                         0.5 + 0.3 * std::sin(distance * t / 0.3), 0);
      f = problem.load_of(
        [&](const Point &p)
        {
          return 0.1 * std::exp(-centre.distance_square(p) / (width * width)) /
                 (width * width);
        });
    };
  }

  void
  add_load(Problem &problem, Random &random)
  {
    const double when = random.between(0, 1);
    switch (random.below(5))
    {
      case 0:
        problem.sources = {
          {problem.load_of([](const Point &p) { return p[0] < 0.4 ? 10 : 0; }),
           [w = random.between(3, 60)](const double t)
           { return std::sin(w * t) > 0 ? 1 : 0; }}};
        break;
      case 1:
        add_beam(problem, 0.06 * random.magnitude(0.6), 3 * when);
        break;
      case 2:
        problem.right_hand_side = [when](const double t, Vector &f)
        {
          for (unsigned int i = 0; i < f.size() && t > when; ++i)
            f[i] = 0.01 * std::sin(1e4 * t * (i + 1) * (i + 3));
        };
        break;
      case 3:
        problem.boundary_function =
          [w = 20 * when](const double t, const Point &p)
        { return std::sin(w * t) * std::cos(3 * p[0] + t); };
        break;
      default:
        break;
    }
  }

  void
  add_term(Problem &problem, Random &random)
  {
    const double r = 10 * random.magnitude(1);
    switch (random.below(5))
    {
      case 0:
        add_allen_cahn(problem, r);
        break;
      case 1:
        set_nonlinearity(
          problem, problem.mass,
          [r](double /*t*/, const double u)
          { return r * u * u * u * std::abs(u); },
          [r](double /*t*/, const double u)
          { return 4 * r * u * u * std::abs(u); });
        break;
      case 2:
        set_nonlinearity(
          problem, problem.stiffness,
          [r](double /*t*/, const double u) { return r * u * u * u / 30; },
          [r](double /*t*/, const double u) { return r * u * u / 10; });
        break;
      case 3:
        set_nonlinearity(
          problem, problem.mass,
          [r](double /*t*/, const double u)
          { return r * std::max(u - 0.2, 0.); },
          [r](double /*t*/, const double u) { return u > 0.2 ? r : 0; });
        break;
      default:
        set_nonlinearity(
          problem, problem.mass,
          [r](const double t, const double u)
          { return r * std::cos(5 * t) * std::sin(u); },
          [r](const double t, const double u)
          { return r * std::cos(5 * t) * std::cos(u); });
    }
  }

  /// Even seeds give linear problems, and odd ones nonlinear problems.
  struct Scenario
  {
    explicit Scenario(const unsigned int seed)
    {
      Random random(seed);
      const std::array schemes{
        Scheme::backward_euler(), Scheme::backward_euler(),
        Scheme::crank_nicolson(), Scheme::bdf(2),
        Scheme::dirk3(),          Scheme::newmark()};
      const Scheme &scheme = schemes[random.below(schemes.size())];
      data = make_data(scheme,
                       static_cast<unsigned int>(550 * random.magnitude(0.55)));

      const double diffusion = 0.1 * random.magnitude(1);
      Mesh mesh{2, 5};
      mesh.wind =
        random.below(4) == 0 && !scheme.is_second_order() ? 30 * diffusion : 0;
      mesh.coefficient = [diffusion](const Point &p)
      { return diffusion * (1 + p[1]); };
      problem = make_problem(mesh);
      problem->u0 = problem->interpolate(
        [sharpness = 30 * random.magnitude(1)](const Point &p) {
          return std::exp(-sharpness * p.distance_square({0.4, 0.55, 0}));
        });
      add_load(*problem, random);
      if (seed % 2 == 1)
        add_term(*problem, random);
    }

    std::unique_ptr<Problem> problem;
    Data data;
  };

  /// A run, with the calls of the user's code.
  struct Counted : Outcome
  {
    /// In solves, by typical costs in 2D. A vector of a basis is also made
    /// orthogonal.
    double
    work() const
    {
      return static_cast<double>(report.n_solves + report.basis_size +
                                 25 * report.n_factorizations + 12 * n_calls +
                                 34 * report.n_jacobians);
    }

    std::size_t n_calls = 0;
  };

  /// Calls @p on_call before each load and each nonlinear term.
  Counted
  counted_run(
    const Problem &problem,
    const Data &data,
    const std::function<void(std::size_t)> &on_call =
      [](std::size_t /*n_calls*/) {})
  {
    std::size_t n_calls = 0;
    Stepper stepper = make_stepper(problem, data);
    const auto count = [&](auto &callback)
    {
      if (callback)
        callback = [&, given = callback](auto &&...arguments)
        {
          on_call(++n_calls);
          given(arguments...);
        };
    };
    count(stepper.right_hand_side);
    count(stepper.nonlinear_term);
    Outcome outcome = run(stepper, problem, data.scheme.is_second_order());
    return {std::move(outcome), n_calls};
  }
} // namespace

BOOST_AUTO_TEST_CASE(automatic_takes_little_more_than_plain_steps)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  const unsigned int n_seeds = from_environment("PARADIAG_TEST_SEEDS", 16);
  for (unsigned int seed = first; seed < first + n_seeds; ++seed)
  {
    Scenario scenario(seed);
    const Counted automatic = counted_run(*scenario.problem, scenario.data);
    scenario.data.method = Method::sequential;
    const Counted plain = counted_run(*scenario.problem, scenario.data);

    const double calls =
      static_cast<double>(automatic.n_calls) /
      static_cast<double>(std::max<std::size_t>(plain.n_calls, 1));
    const double work = automatic.work() / plain.work();
    BOOST_TEST_MESSAGE(
      "seed " << seed << ' ' << scenario.data.scheme.name() << ' '
              << scenario.data.n_steps << ' '
              << to_string(automatic.report.method) << " calls " << calls
              << " work " << work << " time "
              << automatic.report.time.total / plain.report.time.total);
    BOOST_TEST_CONTEXT("seed " << seed << '\n'
                               << automatic.report << plain.report)
    {
      BOOST_TEST(calls <= 1.25);
      BOOST_TEST(work <= 1.25);
      BOOST_TEST(distance(automatic.steps, plain.steps) <=
                 200 * scenario.data.tolerance);
    }
  }
}

BOOST_AUTO_TEST_CASE(slow_callbacks_change_no_bit)
{
  for (const bool is_nonlinear : {false, true})
  {
    const auto problem = make_general_problem({2, 5});
    if (is_nonlinear)
      add_allen_cahn(*problem, 2);
    const Data data = make_data({}, 1000);
    const Counted quick = counted_run(*problem, data);
    const Counted slow =
      counted_run(*problem, data,
                  [](const std::size_t n_calls)
                  {
                    std::this_thread::sleep_for(
                      std::chrono::microseconds(n_calls < 300 ? 1000 : 0));
                  });
    BOOST_TEST_INFO_SCOPE(quick.report);
    // A basis shows that there was a choice to make.
    BOOST_TEST(quick.report.basis_size > 0U);
    BOOST_TEST(slow.n_calls == quick.n_calls);
    BOOST_TEST((slow.steps == quick.steps));
  }
}

BOOST_AUTO_TEST_CASE(plain_steps_use_the_loads_that_a_failed_try_has_read)
{
  // The narrow beam is given up for its rank, and the wide one for its basis.
  for (const auto &[width, reason] :
       {std::pair(0.06, "patterns"), std::pair(0.2, "vectors")})
  {
    const auto problem = make_problem({2, 6});
    problem->stiffness *= 0.01;
    add_beam(*problem, width, 1);
    const Data data = make_data({}, 600);
    const Counted outcome = counted_run(*problem, data);

    BOOST_TEST_INFO_SCOPE(outcome.report);
    BOOST_TEST((outcome.report.method == Method::sequential));
    check_contains(outcome.report.reason, reason);
    BOOST_TEST(outcome.n_calls <= data.n_steps + 32);
    BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_smooth_nonlinear_step_takes_little_over_one_call)
{
  const auto problem = make_problem({2, 5});
  problem->u0 =
    problem->interpolate([](const Point &p) { return p[0] * p[1]; });
  add_allen_cahn(*problem, 3);
  const Data data = make_data({}, 1000, 0, Method::sequential);
  const Counted outcome = counted_run(*problem, data);
  BOOST_TEST(outcome.n_calls == outcome.report.n_evaluations);
  BOOST_TEST(outcome.n_calls <= 1.4 * data.n_steps);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
}

BOOST_AUTO_TEST_SUITE_END()
