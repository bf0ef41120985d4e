// Solves in a row by one stepper. Each is compared with a plain loop, and the
// reuse of the space shows in the count of solves.

#include "support/loops.h"
#include "support/random.h"
#include "support/stepper.h"

#include <boost/test/unit_test.hpp>

BOOST_AUTO_TEST_SUITE(reuse)

using namespace Tests;

namespace
{
  /// Heat from a bump, with cold walls and two heaters.
  std::unique_ptr<Problem>
  heated_plate(const Mesh &mesh)
  {
    auto problem = make_problem(mesh);
    const auto bump = [](const double x, const double y)
    {
      return [=](const Point &p)
      {
        return std::exp(-40 * (p - Point(x, y, 0)).norm_square()) * p[0] *
               (1 - p[0]) * p[1] * (1 - p[1]);
      };
    };
    problem->u0 = problem->interpolate(bump(0.3, 0.4));
    problem->boundary_function = [](double /*t*/, const Point & /*p*/)
    { return 0; };
    for (const double x : {0.2, 0.7})
      problem->sources.push_back({problem->load_of(bump(x, 0.6)),
                                  [x](const double t)
                                  { return t > x ? 30 : 0; }});
    return problem;
  }

  ParaDiag::Report
  check_next(Stepper &stepper, const Problem &problem, const Data &data)
  {
    stepper.clear_sources();
    connect(stepper, problem);
    if (data.times.empty())
      stepper.set_interval(data.initial_time, data.final_time, data.n_steps);
    else
      stepper.set_times(data.initial_time, data.times);
    const Outcome outcome =
      run(stepper, problem, data.scheme.is_second_order());
    BOOST_TEST_INFO(outcome.report);
    BOOST_TEST(promised_distance(outcome.steps, plain_loop(problem, data),
                                 problem.u0) <= 100 * data.tolerance);
    return outcome.report;
  }

  void
  draw_amplitudes(Problem &problem, Random &random)
  {
    for (Problem::Source &source : problem.sources)
      source.amplitude =
        [on = random.between(0, 0.8), w = random.between(0, 40)](const double t)
      { return t > on ? 30 + 20 * std::sin(w * t) : 0; };
  }
} // namespace

BOOST_AUTO_TEST_CASE(new_amplitudes_take_few_solves)
{
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::bdf(2), Scheme::radau_iia(2)})
    for (const double wind : {0., 5.})
      BOOST_TEST_CONTEXT(scheme.name() << ", wind " << wind)
      {
        Mesh mesh{2, 4};
        mesh.wind = wind;
        const auto problem = heated_plate(mesh);
        const Data data = make_data(scheme, 200, 0, Method::projection);
        Stepper stepper = make_stepper(*problem, data);
        const ParaDiag::Report first = check_next(stepper, *problem, data);
        Random random(1);
        ParaDiag::Report later;
        for (unsigned int count = 0; count < 3; ++count)
        {
          draw_amplitudes(*problem, random);
          later = check_next(stepper, *problem, data);
        }
        BOOST_TEST(later.n_factorizations == 0U);
        BOOST_TEST(2 * later.n_solves < first.n_solves);
      }
}

// On so many unknowns, a space that is used often is checked by its sketches.
BOOST_AUTO_TEST_CASE(sketches_find_what_the_space_lacks)
{
  const auto problem = heated_plate({2, 5, 0, 3});
  const Data data = make_data({}, 128);
  Stepper stepper = make_stepper(*problem, data);
  for (unsigned int count = 0; count < 7; ++count)
    run(stepper, *problem);
  const ParaDiag::Report settled = check_next(stepper, *problem, data);
  BOOST_TEST(settled.n_solves <= 3U);

  // A faint load in one place, which a Euclidean norm hardly sees.
  Vector point(problem->size());
  point[problem->size() / 2] = 1e-6;
  problem->sources.push_back({point, [](const double t) { return t; }});
  BOOST_TEST(check_next(stepper, *problem, data).basis_size >
             settled.basis_size);
}

BOOST_AUTO_TEST_CASE(a_sweep_of_a_coefficient_shares_the_space)
{
  const auto problem = heated_plate({2, 4});
  SparseMatrix base(problem->pattern);
  base.copy_from(problem->stiffness);
  SparseMatrix cooling(problem->pattern);
  cooling.copy_from(problem->mass);
  const Data data = make_data({}, 300);
  Stepper stepper = make_stepper(*problem, data);
  double coefficient = 0;
  stepper.add_stiffness(cooling, [&](double /*t*/) { return coefficient; });
  std::vector<ParaDiag::Report> reports;
  for (const double next : {10., 1., 30., 20., 1e5, -25., 5.})
  {
    problem->stiffness.copy_from(base);
    problem->stiffness.add(coefficient = next, cooling);
    reports.push_back(check_next(stepper, *problem, data));
  }
  BOOST_TEST(reports[3].n_factorizations == 0U);
  BOOST_TEST(2 * reports[3].n_solves < reports[0].n_solves);
}

BOOST_AUTO_TEST_CASE(short_solves_count_together)
{
  constexpr unsigned int period = 24;
  constexpr double length = 0.01;
  const auto problem = heated_plate({2, 6});
  Data data = make_data({}, period);
  Stepper stepper = make_stepper(*problem, data);
  std::vector<ParaDiag::Report> reports;
  for (unsigned int k = 0; k < 24; ++k)
  {
    // A thermostat.
    problem->sources[0].amplitude =
      [power = problem->u0.linfty_norm() < 0.02 ? 50 : 0](double /*t*/)
    { return power; };
    data.initial_time = k * length;
    data.final_time = (k + 1) * length;
    reports.push_back(check_next(stepper, *problem, data));
    problem->u0 = plain_loop(*problem, data).back();
  }
  BOOST_TEST((reports.front().method == Method::sequential));
  BOOST_TEST((reports.back().method == Method::projection));
  BOOST_TEST(2 * reports.back().n_solves < period);
}

BOOST_AUTO_TEST_CASE(unrelated_data_make_it_drop_the_space)
{
  const auto problem = heated_plate({2, 5});
  const Data data = make_data({}, 160, 0, Method::projection);
  Stepper stepper = make_stepper(*problem, data);
  Random random(2);
  std::size_t n_kept = 0;
  std::size_t n_fresh = 0;
  for (unsigned int count = 0; count < 30; ++count)
  {
    problem->u0 = random.vector(problem->size(), 1);
    for (Problem::Source &source : problem->sources)
      source.load = random.vector(problem->size(), 1e-2);
    const ParaDiag::Report kept = check_next(stepper, *problem, data);
    const ParaDiag::Report fresh = run(*problem, data).report;
    BOOST_TEST(kept.basis_size <= 5 * fresh.basis_size);
    n_kept += kept.n_solves;
    n_fresh += fresh.n_solves;
  }
  BOOST_TEST(n_kept <= n_fresh);
}

BOOST_AUTO_TEST_CASE(every_solve_is_right_whatever_came_before)
{
  const std::array schemes{Scheme::backward_euler(), Scheme::crank_nicolson(),
                           Scheme::bdf(3), Scheme::dirk3(), Scheme::newmark()};
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  for (unsigned int seed = first;
       seed < first + from_environment("PARADIAG_TEST_SEEDS", 10); ++seed)
  {
    Random random(seed);
    Mesh mesh{2, 3, random.below(3)};
    mesh.wind = seed % schemes.size() < 4 ? 10 * random.below(2) : 0;
    const auto problem = make_general_problem(mesh);
    Data data =
      make_data(schemes[seed % schemes.size()], 1, 0,
                random.below(2) == 0 ? Method::projection : Method::automatic);
    Stepper stepper = make_stepper(*problem, data);
    for (unsigned int count = 0; count < 8; ++count)
      BOOST_TEST_CONTEXT("seed " << seed << ", solve " << count)
      {
        data.n_steps = 20 + random.below(300);
        data.final_time = random.magnitude(1);
        data.times.clear();
        if (random.below(4) == 0)
          for (unsigned int k = 1; k <= 40; ++k)
            data.times.push_back(data.final_time * k * k / 1600);
        if (random.below(2) == 0)
          problem->u0.add(1,
                          random.vector(problem->size(),
                                        std::pow(10, random.between(-8, 1))));
        problem->constraints.distribute(problem->u0);
        draw_amplitudes(*problem, random);
        check_next(stepper, *problem, data);
        if (random.below(4) > 0)
          continue;
        stepper.output_step =
          [](double /*t*/, const Vector & /*u*/, unsigned int /*step*/)
        { throw ParaDiag::InvalidInput("stop"); };
        Vector u = problem->u0;
        Vector v = problem->v0;
        check_contains(message_of(
                         [&] {
                           data.scheme.is_second_order() ? stepper.solve(u, v) :
                                                           stepper.solve(u);
                         }),
                       "stop");
      }
  }
}

BOOST_AUTO_TEST_SUITE_END()
