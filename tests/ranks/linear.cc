// Linear runs on a grid, against serial runs and plain loops.

#include "ranks/on_grid.h"
#include "support/misfit.h"

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(linear, OnGrid)

BOOST_AUTO_TEST_CASE(every_method_scheme_and_backend_matches_the_serial_run)
{
  const auto problem = make_general_problem({2, 3, 1});
  const OnTrilinos distributed(*problem, *this);
  for (const Scheme &scheme :
       {Scheme::bdf(3), Scheme::radau_iia(2), Scheme::newmark(0.25, 0.5)})
    distributed.check_every_method(make_data(scheme, 20, 11),
                                   {Backend::amesos2, Backend::mumps});
  distributed.check_every_method(make_data(Scheme::caputo(0.5), 25, 11));
}

BOOST_AUTO_TEST_CASE(unsymmetric_and_periodic)
{
  Mesh mesh;
  mesh.wind = 10;
  mesh.periodic_in_x = true;
  const auto problem = make_general_problem(mesh);
  OnTrilinos(*problem, *this)
    .check_every_method(
      make_data(Scheme::crank_nicolson(), 13),
      {Backend::amesos2, Backend::mumps, Backend::suitesparse});
}

BOOST_AUTO_TEST_CASE(damping_velocities_and_probes_match_the_loop)
{
  const auto problem = make_general_problem({2, 2, 1});
  problem->boundary_function = nullptr;
  add_damping(*problem, 10);
  Data data = make_data(Scheme::newmark(), 21, 11);
  Steps velocities;
  const Steps states = plain_loop(*problem, data, &velocities);
  Vector expected(data.n_steps);
  std::transform(states.begin(), states.end(), expected.begin(),
                 [&](const Vector &u) { return u * problem->v0; });
  for (const unsigned int n_empty : {0, 1})
    for (const Method method : all_methods)
      BOOST_TEST_CONTEXT(to_string(method))
      {
        const OnTrilinos distributed(*problem, *this, n_empty);
        data.method = method;
        data.concurrent_callbacks = true;
        auto stepper = distributed.make_stepper(data);
        std::vector<double> seen;
        stepper.add_probe(distributed.scatter(problem->v0),
                          [&](double /*t*/, const double value)
                          { seen.push_back(value); });
        unsigned int n_delivered = 0;
        stepper.output_motion = [&](double /*t*/, const TrilinosVector &u,
                                    const TrilinosVector &v,
                                    const unsigned int step)
        {
          ++n_delivered;
          BOOST_TEST(distance({distributed.gather(u), distributed.gather(v)},
                              {states[step - 1], velocities[step - 1]}) < 1e-6);
        };
        TrilinosVector u = distributed.scatter(problem->u0);
        TrilinosVector v = distributed.scatter(problem->v0);
        stepper.solve(u, v);
        BOOST_TEST(Ranks::sum(n_delivered, time) == data.n_steps);
        BOOST_TEST(distance({Vector(seen.begin(), seen.end())}, {expected}) <
                   1e-6);

        stepper.add_probe(u,
                          [&](const double t, double /*value*/)
                          {
                            if (is_last && t > 0.8)
                              throw std::domain_error("out of fuel");
                          });
        stepper.output_motion = nullptr;
        check_contains(message_of<std::exception>([&] { stepper.solve(u, v); }),
                       "out of fuel");
      }
}

BOOST_AUTO_TEST_CASE(automatic_projects_on_a_grid)
{
  const auto problem = make_general_problem({2, 2});
  OnTrilinos(*problem, *this)
    .check(make_data(Scheme::crank_nicolson(), 301), Backend::automatic);
}

BOOST_AUTO_TEST_CASE(more_ranks_than_frequencies_and_a_rank_without_rows)
{
  const auto problem = make_general_problem({2, 2, 1});
  const OnTrilinos distributed(*problem, *this, 1);
  for (const unsigned int n_steps : {1, 5})
    distributed.check_every_method(make_data(Scheme::crank_nicolson(), n_steps),
                                   {Backend::amesos2, Backend::mumps});

  const auto one_free_unknown = make_general_problem({2, 1});
  OnTrilinos(*one_free_unknown, *this)
    .check_every_method(make_data(Scheme::backward_euler(), 4));
}

BOOST_AUTO_TEST_CASE(solves_in_a_row_share_a_space_until_one_rank_throws)
{
  const auto problem = make_general_problem({2, 3});
  const OnTrilinos distributed(*problem, *this, 1);
  const Data data = make_data({}, 60, 0, Method::projection);
  double rate = 0;
  problem->sources[0].amplitude = [&](const double t)
  { return std::cos(rate * t); };
  auto stepper = distributed.make_stepper(data);
  const auto check_next = [&]
  {
    rate += 3;
    TrilinosVector u = distributed.scatter(problem->u0);
    const ParaDiag::Report report = stepper.solve(u);
    BOOST_TEST(distance({distributed.gather(u)},
                        {plain_loop(*problem, data).back()}) < 1e-6);
    return report.n_solves;
  };
  const std::size_t n_first = check_next();
  BOOST_TEST(2 * check_next() < n_first);

  stepper.output_step =
    [&](double /*t*/, const TrilinosVector & /*u*/, const unsigned int step)
  {
    if (is_last && step == data.n_steps)
      throw std::domain_error("out of fuel");
  };
  check_contains(message_of<std::exception>(check_next), "out of fuel");
  stepper.output_step = nullptr;
  check_next();
}

BOOST_AUTO_TEST_CASE(unequal_and_adaptive_steps)
{
  const auto problem = make_general_problem({2, 2, 1});
  const OnTrilinos distributed(*problem, *this);
  Data data = make_data({}, 8, 0, Method::projection);
  data.times = {0.01, 0.03, 0.05, 0.07, 0.1, 0.14, 0.18, 0.2};
  for (const Scheme &scheme :
       {Scheme::bdf(2), Scheme::newmark(), Scheme::adaptive(1e-6)})
  {
    data.scheme = scheme;
    distributed.check(data, Backend::automatic);
  }
  data.scheme = Scheme::crank_nicolson();
  distributed.check_every_method(data);
  if (is_available(Backend::amg))
    distributed.check(data, Backend::amg);
}

BOOST_AUTO_TEST_CASE(diagonalization_and_adi_match_the_plain_loop)
{
  const auto problem = make_general_problem({2, 3, 1});
  const OnTrilinos distributed(*problem, *this);
  Data by_adi = make_data({}, 20, 11, Method::low_rank_update);
  by_adi.correction = ParaDiag::Correction::adi;
  Data geometric =
    make_data(Scheme::crank_nicolson(), 25, 0, Method::diagonalization);
  for (unsigned int k = 0; k < geometric.n_steps; ++k)
    geometric.times.push_back(0.01 * std::pow(1.1, k));
  for (const Data &data : {by_adi, geometric})
  {
    BOOST_TEST(distance(run(*problem, data).steps, plain_loop(*problem, data)) <
               1e-6);
    distributed.check(data, Backend::automatic);
    if (is_available(Backend::amg))
      distributed.check(data, Backend::amg);
  }
}

BOOST_AUTO_TEST_CASE(gradients_match_the_serial_ones)
{
  Mesh mesh{2, 2, 1};
  mesh.wind = 0.5;
  const auto problem = make_general_problem(mesh);
  const Vector target = problem->load_of([](const Point &p) { return p[0]; });
  const auto coefficient = [](const double t) { return 1 + t; };

  // A number for each part of the gradient, from any kind of vector.
  const auto summary = [&](auto stepper, const auto &matrices,
                           const auto &convert, const Data &data,
                           const bool varies)
  {
    if (varies)
      stepper.add_stiffness(matrices.mass, coefficient);
    const auto direction = convert(target);
    const Misfit misfit(stepper, {direction}, direction, 0.1);
    auto u = convert(problem->u0);
    auto v = convert(problem->v0);
    const auto g = data.scheme.is_second_order() ?
                     stepper.gradient(u, v, misfit.objective) :
                     stepper.gradient(u, misfit.objective);
    return std::vector{g.initial_state * direction,
                       summed(g.amplitudes.at(0), coefficient),
                       varies ? summed(g.coefficients.at(0), coefficient) : 0,
                       applied(g.mass, matrices.mass),
                       applied(g.stiffness, matrices.stiffness),
                       applied(g.damping, matrices.mass)};
  };
  const auto check = [&](Data data, const bool varies, const Backend backend)
  {
    const std::vector<double> serial = summary(
      make_stepper(*problem, data), *problem, [](const Vector &x) { return x; },
      data, varies);
    data.backend = is_available(backend) ? backend : Backend::automatic;
    const OnTrilinos distributed(*problem, *this, 1);
    BOOST_TEST_INFO(data.scheme.name() << ", " << to_string(data.method));
    BOOST_TEST(summary(
                 distributed.make_stepper(data), distributed,
                 [&](const Vector &x) { return distributed.scatter(x); }, data,
                 varies) == serial,
               boost::test_tools::tolerance(1e-6)
                 << boost::test_tools::per_element());
  };
  check(make_data(Scheme::bdf(2), 24, 0, Method::projection), false,
        Backend::automatic);
  check(make_data(Scheme::crank_nicolson(), 24, 0, Method::projection), true,
        Backend::amg);
  Data data = make_data(Scheme::radau_iia(2), 60, 7, Method::sequential);
  data.memory_limit = 60'000;
  check(data, false, Backend::automatic);

  add_damping(*problem, 1);
  data = make_data(Scheme::newmark(), 6, 0, Method::interpolation);
  data.times = {0.01, 0.02, 0.03, 0.05, 0.07, 0.1};
  check(data, false, Backend::automatic);
}

BOOST_AUTO_TEST_SUITE_END()
