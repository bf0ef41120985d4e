// Raw or condensed: declared, or read from the entries.

#include "support/stepper.h"

BOOST_AUTO_TEST_SUITE(matrices)

using namespace Tests;

namespace
{
  /// Two unknowns that exchange heat, and a third that is tied to the second.
  std::unique_ptr<Problem>
  tied_point(const double mass, const double stiffness)
  {
    const std::array<double, 9> m{2, 1, 0, 1, 2, 0, 0, 0, mass};
    const std::array<double, 9> a{1, -1, 0, -1, 1, 0, 0, 0, stiffness};
    dealii::AffineConstraints<double> tie;
    tie.add_line(2);
    tie.add_entry(2, 1, 1);
    auto problem =
      make_problem(FullMatrix(3, 3, m.data()), FullMatrix(3, 3, a.data()), tie);
    problem->u0[0] = 1;
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(a_tied_point_mass_or_spring_is_no_placeholder)
{
  for (const auto &[mass, stiffness] : {std::pair(5, 0), {0, 5}, {5, 3}})
  {
    const auto problem = tied_point(mass, stiffness);
    Data data = make_data({}, 200);
    data.final_time = 50;
    // With both, nothing tells it from a condensed pair.
    if (mass * stiffness == 0)
      check_contains(message_of([&] { run(*problem, data); }), "data.matrices");
    else
      BOOST_TEST(run(*problem, data).report.matrices == "condensed");

    data.matrices = Matrices::raw;
    check_every_method(*problem, data);
    BOOST_TEST(run(*problem, data).report.matrices == "raw");
    data.matrices = Matrices::condensed;
    check_every_method(*problem, data, plain_loop(*tied_point(0, 0), data));
  }
}

BOOST_AUTO_TEST_CASE(
  a_point_mass_among_other_constraints_or_on_a_spring_is_refused)
{
  for (const bool has_spring : {false, true})
  {
    FullMatrix mass(6);
    FullMatrix stiffness(6);
    for (unsigned int i = 0; i < 5; ++i)
      for (unsigned int j = i > 0 ? i - 1 : 0; j < std::min(i + 2, 5U); ++j)
      {
        mass(i, j) = i == j ? 4 : 1;
        stiffness(i, j) = i == j ? 2 : -1;
      }
    mass(5, 5) = 5;
    dealii::AffineConstraints<double> ties;
    for (unsigned int i = has_spring ? 5 : 4; i < 6; ++i)
    {
      ties.add_line(i);
      ties.add_entry(i, 0, 1);
    }
    if (has_spring)
      stiffness(5, 3) = stiffness(3, 5) = -(stiffness(5, 5) = 0.5);
    check_contains(
      message_of([&] { run(*make_problem(mass, stiffness, ties), {}); }),
      "data.matrices");
  }
}

// A long run on a large flat mesh has its own order of elimination.
BOOST_AUTO_TEST_CASE(a_mode_decays_at_its_rate_on_a_dissected_mesh)
{
  const auto problem = make_problem({2, 8});
  problem->u0 = problem->interpolate(
    [](const Point &p)
    {
      return std::cos(dealii::numbers::PI * p[0]) *
             std::cos(2 * dealii::numbers::PI * p[1]);
    });
  const double rate = problem->stiffness.matrix_norm_square(problem->u0) /
                      problem->mass.matrix_norm_square(problem->u0);
  Data data = make_data({}, 256);
  data.final_time = 0.02;
  data.output_interval = data.n_steps;
  Vector expected = problem->u0;
  expected *=
    std::pow(1 + rate * data.final_time / data.n_steps, -1. * data.n_steps);
  BOOST_TEST(distance({run(*problem, data).u}, {expected}) < 1e-6);
}

BOOST_AUTO_TEST_CASE(upwind_transport_with_an_inflow)
{
  constexpr unsigned int n = 200;
  FullMatrix stiffness(n);
  for (unsigned int i = 0; i < n; ++i)
  {
    stiffness(i, i) = 200;
    if (i > 0)
      stiffness(i, i - 1) = -200;
  }
  const auto problem = make_problem(identity_matrix(n), stiffness);
  problem->boundary = {0};
  problem->boundary_function = [](const double t, const Point & /*p*/)
  { return std::sin(9 * t); };
  Data data = make_data({}, 400);
  for (const Matrices matrices : {Matrices::raw, Matrices::detect})
  {
    data.matrices = matrices;
    check_every_method(*problem, data);
  }
}

BOOST_AUTO_TEST_CASE(condensed_matrices_as_declared_and_as_found)
{
  const auto problem = make_general_problem({2, 3, 2});
  Data data = make_data(Scheme::crank_nicolson(), 30);
  const Steps reference = plain_loop(*problem, data);
  const auto condensed = make_problem({2, 3, 2});
  const auto check = [&](const std::string &finding)
  {
    Stepper stepper = make_stepper(*condensed, data);
    connect(stepper, *problem);
    const Outcome outcome = run(stepper, *problem);
    BOOST_TEST(distance(outcome.steps, reference) < 1e-10);
    BOOST_TEST(outcome.report.matrices == finding);
  };
  check("raw");
  condensed->constraints.condense(condensed->mass);
  check("mass condensed, stiffness raw");
  condensed->constraints.condense(condensed->stiffness);
  check("condensed");
  data.matrices = Matrices::condensed;
  check("condensed");

  condensed->constraints.set_inhomogeneity(
    condensed->constraints.get_lines().begin()->index, 1);
  check_contains(message_of([&] { check(""); }), "eliminated");
}

BOOST_AUTO_TEST_SUITE_END()
