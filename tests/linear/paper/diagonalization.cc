// ParaDiag-I against plain loops.

#include "support/loops.h"
#include "support/random.h"
#include "support/stepper.h"

#include <boost/test/unit_test.hpp>

BOOST_AUTO_TEST_SUITE(diagonalization)

using namespace Tests;

namespace
{
  Data
  in_growing_steps(const Scheme &scheme,
                   const unsigned int n_steps,
                   const double ratio)
  {
    Data data = make_data(scheme, n_steps, 0, Method::diagonalization);
    for (unsigned int k = 1; k <= n_steps; ++k)
      data.times.push_back((std::pow(ratio, k) - 1) /
                           (std::pow(ratio, n_steps) - 1));
    return data;
  }
} // namespace

BOOST_AUTO_TEST_CASE(windows_are_as_long_as_the_eigenvectors_allow)
{
  const auto problem = make_general_problem({2, 3, 1});
  unsigned int n_windows = 61;
  for (const double ratio : {1 + 1e-6, 1.001, 1.05, 1.4})
    BOOST_TEST_CONTEXT("ratio " << ratio)
    {
      const Data data = in_growing_steps({}, 60, ratio);
      const Outcome outcome = run(*problem, data);
      BOOST_TEST(promised_distance(outcome.steps, plain_loop(*problem, data),
                                   problem->u0) < 1e-10);
      BOOST_TEST((outcome.report.method == Method::diagonalization));
      BOOST_TEST(outcome.report.n_factorizations == 60U);
      BOOST_TEST(outcome.report.n_windows <
                 std::exchange(n_windows, outcome.report.n_windows));
    }
  BOOST_TEST(n_windows == 1U);
}

BOOST_AUTO_TEST_CASE(seeded_steps_match_the_plain_loop)
{
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  for (unsigned int seed = first;
       seed < first + from_environment("PARADIAG_TEST_SEEDS", 30); ++seed)
    BOOST_TEST_CONTEXT("seed " << seed)
    {
      Random random(seed);
      Mesh mesh{2, 2, random.below(2)};
      mesh.wind = 20 * random.below(2);
      const auto problem = make_general_problem(mesh);
      if (random.below(4) == 0)
        problem->stiffness.add(-30, problem->mass);
      Data data = make_data(
        Scheme::theta(std::min(1., random.between(0.5, 1.3))), 1,
        random.below(3) == 0 ? random.below(9) : 0, Method::diagonalization);
      data.tolerance = std::pow(10, random.between(-11, -4));

      // Sizes in any order, of which some recur.
      const double decades = random.between(0.001, 1);
      double t = 0;
      for (unsigned int k = 1 + random.below(100); k > 0; --k)
        data.times.push_back(
          t += k % 5 == 0 ? 1e-3 : 2e-3 * random.magnitude(decades));
      const Outcome outcome = run(*problem, data);
      BOOST_TEST(promised_distance(outcome.steps, plain_loop(*problem, data),
                                   problem->u0) < 1e-9);
    }
}

BOOST_AUTO_TEST_CASE(what_it_cannot_take_is_refused_with_the_reason)
{
  const auto problem = make_general_problem({2, 2});
  const auto refusal = [&](const Data &data)
  { return message_of([&] { run(*problem, data); }); };
  Data data = make_data({}, 8, 0, Method::diagonalization);
  check_contains(refusal(data), "steps 1 and 2 are equal");
  data.times = {0.1, 0.3, 0.6, 0.9};
  check_contains(refusal(data), "steps 3 and 4 are equal");
  for (const Scheme &scheme :
       {Scheme::bdf(2), Scheme::theta(0), Scheme::adaptive(1e-4)})
    check_contains(refusal(in_growing_steps(scheme, 8, 2)),
                   "implicit theta scheme");
  add_allen_cahn(*problem, 1);
  check_contains(refusal(in_growing_steps({}, 8, 2)), "nonlinear_term");
}

BOOST_AUTO_TEST_SUITE_END()
