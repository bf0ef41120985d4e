// Stops, restarts, probes of the motion and explicit terms on a grid.

#include "ranks/on_grid.h"

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(stops_and_restarts, OnGrid)

namespace
{
  using RankStepper = OnTrilinos::Stepper;

  /// A run on the grid, with the steps that this time rank has been given.
  struct RunOnGrid
  {
    RunOnGrid(const Problem &problem, const OnGrid &ranks, const Data &data)
      : ranks(ranks)
      , distributed(problem, ranks)
      , has_velocity(data.scheme.is_second_order())
      , stepper(distributed.make_stepper(data))
      , u(distributed.scatter(problem.u0))
      , v(distributed.scatter(problem.v0))
    {
      stepper.output_step = [this](double /*t*/, const TrilinosVector &state,
                                   const unsigned int step)
      { BOOST_TEST(steps.emplace(step, distributed.gather(state)).second); };
    }

    ParaDiag::Report
    solve()
    {
      return has_velocity ? stepper.solve(u, v) : stepper.solve(u);
    }

    /// Checks that the first @p n_steps of the @p reference have come once
    /// each.
    void
    check(const Steps &reference, const std::size_t n_steps) const
    {
      BOOST_TEST(Ranks::sum(static_cast<unsigned int>(steps.size()),
                            ranks.time) == n_steps);
      for (const auto &[step, state] : steps)
        BOOST_TEST(
          (step <= n_steps && distance({state}, {reference[step - 1]}) < 2e-6));
      BOOST_TEST(
        distance({distributed.gather(u)}, {reference.at(n_steps - 1)}) < 2e-6);
    }

    const OnGrid &ranks;
    const OnTrilinos distributed;
    const bool has_velocity;
    RankStepper stepper;
    TrilinosVector u, v;
    std::map<unsigned int, Vector> steps;
  };
} // namespace

BOOST_AUTO_TEST_CASE(one_rank_stops_all_and_the_run_is_resumed)
{
  for (const bool is_nonlinear : {false, true})
    for (const Data &data :
         {make_data(Scheme::bdf(3), 20, 0, Method::projection),
          make_data(Scheme::caputo(0.5), 20, 0, Method::sequential),
          make_data(Scheme::hht(-0.1), 20, 0, Method::gmres),
          make_data(Scheme::adaptive(1e-6), 20)})
    {
      // Steps to an accuracy are slow on ranks that share a core.
      if (is_nonlinear && data.scheme.accuracy() > 0)
        continue;
      BOOST_TEST_INFO_SCOPE(data.scheme.name() << ", " << is_nonlinear);
      const auto problem = make_general_problem({2, 2, 1});
      if (is_nonlinear)
        add_allen_cahn(*problem, 5);
      const Steps reference = run(*problem, data).steps;
      RunOnGrid part(*problem, *this, data);
      part.stepper.should_stop = [&](const double t)
      { return is_last && t > 0.53 && t < 0.57; };
      const ParaDiag::Report report = part.solve();
      BOOST_TEST((report.stopped && report.final_time == 0.55));
      part.check(reference, 11);
      part.stepper.resume(part.stepper.restart_data());
      part.stepper.set_interval(0.55, 1, 9);
      BOOST_TEST(!part.solve().stopped);
      part.check(reference, 20);
    }
}

BOOST_AUTO_TEST_CASE(a_level_ends_the_run_before_a_failure)
{
  const auto problem = make_general_problem({2, 2, 1});
  problem->u0 = 0;
  problem->boundary_function = [](const double t, const Point & /*p*/)
  { return t; };
  const Vector mean = problem->load_of([](const Point & /*p*/) { return 1; });
  const Data data = make_data({}, 40, 0, Method::projection);
  const Steps reference = plain_loop(*problem, data);
  const double level = 0.999 * (mean * reference[2]);
  for (const bool is_adaptive : {false, true})
  {
    RunOnGrid part(*problem, *this,
                   is_adaptive ? make_data(Scheme::adaptive(1e-5), 4) : data);
    part.stepper.stop_at(part.distributed.scatter(mean), level);
    part.stepper.add_source(
      part.u, [&](const double t)
      { return !is_adaptive && is_last && t > 0.2 ? std::nan("") : 0; });
    BOOST_TEST(part.solve().stopped);
    if (is_adaptive)
      BOOST_TEST(mean * part.distributed.gather(part.u) == level,
                 boost::test_tools::tolerance(1e-9));
    else
      part.check(reference, 3);
  }
}

BOOST_AUTO_TEST_CASE(a_request_on_one_rank_reaches_all)
{
  const auto problem = make_general_problem({2, 2});
  for (const Data &data :
       {make_data(Scheme::newmark(), 30, 6, Method::projection),
        make_data(Scheme::adaptive(1e-6), 30, 0, Method::sequential)})
  {
    RunOnGrid part(*problem, *this, data);
    part.stepper.add_probe(part.u,
                           [&](const double t, double /*value*/)
                           {
                             if (is_last && t > 0.1)
                               part.stepper.request_stop();
                           });
    const ParaDiag::Report report = part.solve();
    const auto n_steps =
      static_cast<std::size_t>(std::lround(30 * report.final_time));
    BOOST_TEST((report.stopped && n_steps < 10));
    part.check(run(*problem, data).steps, n_steps);
  }
}

BOOST_AUTO_TEST_CASE(motions_and_explicit_terms_match_the_loop)
{
  const auto problem = make_general_problem({2, 2, 1});
  problem->boundary_function = nullptr;
  add_allen_cahn(*problem, 5);
  Data data = make_data(Scheme::crank_nicolson(), 12);
  data.final_time = 0.2;
  data.explicit_nonlinear_term = true;
  RunOnGrid semi_implicit(*problem, *this, data);
  semi_implicit.solve();
  semi_implicit.check(plain_loop(*problem, data), 12);

  problem->nonlinearity.phi = nullptr;
  add_damping(*problem, 1);
  for (const Scheme &scheme :
       {Scheme::hht(-0.1), Scheme::newmark(), Scheme::newmark(0.2, 0.5)})
    for (const Method method : {Method::sequential, Method::projection})
    {
      data = make_data(scheme, 14, 0, method);
      data.final_time = 0.2;
      Steps velocities;
      Steps accelerations;
      const Steps states =
        plain_loop(*problem, data, &velocities, &accelerations);
      RunOnGrid part(*problem, *this, data);
      Steps probed;
      Steps expected;
      part.stepper.add_acceleration_probe(
        part.u,
        [&](double /*t*/, const double value)
        {
          expected.push_back(
            Vector{problem->u0 * accelerations.at(probed.size())});
          probed.push_back(Vector{value});
        });
      part.stepper.output_motion =
        [&](double /*t*/, const TrilinosVector & /*u*/, const TrilinosVector &v,
            const unsigned int step)
      {
        BOOST_TEST(distance({part.distributed.gather(v)},
                            {velocities[step - 1]}) < 1e-5);
      };
      part.solve();
      part.check(states, 14);
      BOOST_TEST(distance(probed, expected) < 1e-5, scheme.name());
    }
}

BOOST_AUTO_TEST_SUITE_END()
