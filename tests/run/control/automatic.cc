// Method::automatic and the choice of windows.

#include "run/control/basis_forecast.h"
#include "support/stepper.h"

BOOST_AUTO_TEST_SUITE(automatic)

using namespace Tests;
using namespace ParaDiag::internal;

namespace
{
  void
  add_noise(Tests::Problem &problem, const double start)
  {
    problem.right_hand_side = [start](const double t, Vector &f)
    {
      for (unsigned int i = 0; i < f.size() && t > start; ++i)
        f[i] = std::sin(1e4 * t * (i + 1) * (i + 3));
    };
  }

  /// The dimension at which a basis that gains @p digits_each for each vector
  /// is given up, or 0 if it is not.
  std::size_t
  given_up_at(const double digits_each)
  {
    BasisForecast forecast(1000);
    for (std::size_t dimension = 0;
         digits_each * static_cast<double>(dimension) < 8; dimension += 4)
    {
      const auto m = static_cast<double>(dimension);
      if (!forecast.is_worth_continuing(2 * m, dimension, 2,
                                        std::pow(10, 8 - digits_each * m), 1))
        return dimension;
    }
    return 0;
  }
} // namespace

BOOST_AUTO_TEST_CASE(projects_a_long_run_with_few_patterns)
{
  const auto problem = make_general_problem({2, 6});
  problem->right_hand_side = nullptr;
  Data data = make_data(Scheme::backward_euler(), 30000);
  data.output_interval = data.n_steps;
  const ParaDiag::Report report = run(*problem, data).report;
  BOOST_TEST((report.method == Method::projection));
  BOOST_TEST(report.n_solves < 1000);
  check_contains(report.reason, "rank");
}

BOOST_AUTO_TEST_CASE(projects_windows_that_only_a_basis_has_room_for)
{
  const auto problem = make_general_problem({2, 6});
  problem->boundary_function = nullptr;
  problem->right_hand_side = nullptr;
  Data data = make_data(Scheme::backward_euler(), 30000, 30000);
  data.output_interval = data.n_steps;
  data.memory_limit = 500000000;
  BOOST_TEST((run(*problem, data).report.method == Method::projection));
  data.method = Method::sequential;
  check_contains(message_of([&] { run(*problem, data); }), "memory_limit");
}

BOOST_AUTO_TEST_CASE(steps_a_short_run_on_one_factorization)
{
  const ParaDiag::Report report =
    run(*make_general_problem({2, 4}), make_data(Scheme::backward_euler(), 16))
      .report;
  BOOST_TEST((report.method == Method::sequential));
  BOOST_TEST(report.n_factorizations == 1);
  BOOST_TEST(report.n_solves == 16);
  check_contains(report.reason, "16 steps");
}

BOOST_AUTO_TEST_CASE(notices_noise_before_it_factorizes)
{
  const auto problem = make_problem({2, 4});
  add_noise(*problem, 0);
  unsigned int n_calls = 0;
  problem->right_hand_side =
    [&n_calls, noise = problem->right_hand_side](const double t, Vector &f)
  {
    ++n_calls;
    noise(t, f);
  };
  const ParaDiag::Report report =
    run(*problem, make_data(Scheme::backward_euler(), 1000)).report;
  BOOST_TEST((report.method == Method::sequential));
  BOOST_TEST(report.n_factorizations == 1);
  BOOST_TEST(n_calls <= 1000 + 32);
  check_contains(report.reason, "patterns");
}

BOOST_AUTO_TEST_CASE(keeps_the_windows_it_has_verified)
{
  const auto problem = make_problem({2, 4});
  problem->u0 = 1;
  add_noise(*problem, 0.5);
  const Data data = make_data(Scheme::backward_euler(), 800, 400);
  const Outcome outcome = run(*problem, data);
  check_contains(outcome.report.reason, "after window 1,");
  BOOST_TEST(outcome.report.n_solves < 400 + 100);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
}

BOOST_AUTO_TEST_CASE(reports_the_method_that_took_most_steps)
{
  for (const auto &[start, method] : {std::pair{0.75, Method::projection},
                                      std::pair{0.25, Method::sequential}})
  {
    const auto problem = make_problem({2, 4});
    problem->u0 = 1;
    add_noise(*problem, start);
    const ParaDiag::Report report =
      run(*problem, make_data({}, 1600, 400)).report;
    BOOST_TEST((report.method == method));
    BOOST_TEST(report.rank > 0);
  }
}

BOOST_AUTO_TEST_CASE(a_basis_is_given_up_early_or_not_at_all)
{
  BOOST_TEST(given_up_at(0.15) == 0);
  BOOST_TEST(given_up_at(0.01) > 0);
  BOOST_TEST(given_up_at(0.01) <= 40);
  BOOST_TEST(given_up_at(0) <= 40);
}

BOOST_AUTO_TEST_CASE(a_lowered_goal_is_not_taken_for_stagnation)
{
  BasisForecast forecast(1000);
  for (std::size_t dimension = 0; dimension < 120; dimension += 4)
  {
    const auto m = static_cast<double>(dimension);
    BOOST_TEST(forecast.is_worth_continuing(2 * m, dimension, 2,
                                            std::pow(10, -0.1 * m),
                                            dimension < 40 ? 1e-4 : 1e-12));
  }
}

BOOST_AUTO_TEST_CASE(a_memory_limit_shortens_the_windows_of_every_method)
{
  const auto problem = make_general_problem({2, 4});
  add_noise(*problem, 0);
  for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::caputo(0.5)})
  {
    Data data = make_data(scheme, 1200);
    data.memory_limit = scheme.name() == "crank_nicolson" ? 3500000 : 8000000;
    const Steps reference = plain_loop(*problem, data);
    for (const Method method : methods_for(scheme))
      BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method))
      {
        data.method = method;
        const Outcome outcome = run(*problem, data);
        BOOST_TEST(outcome.report.n_windows > 1);
        BOOST_TEST(distance(outcome.steps, reference) < 1e-6);
      }
  }
}

BOOST_AUTO_TEST_CASE(a_tiny_problem_is_only_stepped)
{

  const auto problem = make_general_problem({2, 2});
  Data data = make_data({}, 2000);
  for (const unsigned int n_times : {0, 200})
  {
    for (unsigned int k = 1; k <= n_times; ++k)
      data.times.push_back(1e-5 * k * k);
    const Outcome outcome = run(*problem, data);
    check_contains(outcome.report.reason, "9 unknowns");
    BOOST_TEST(outcome.report.n_factorizations == std::max(n_times, 1U));
    BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-12);
  }
}

BOOST_AUTO_TEST_SUITE_END()
