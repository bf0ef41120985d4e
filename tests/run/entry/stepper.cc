// The contract of TimeStepper, on the theta schemes.

#include "support/stepper.h"

#include <sstream>
#include <thread>

BOOST_AUTO_TEST_SUITE(stepper)

using namespace Tests;

BOOST_AUTO_TEST_CASE(hanging_nodes_follow_moving_boundary_values)
{
  for (const unsigned int dim : {2, 3})
    for (const double wind : {0, 15})
      for (const double theta : {1., 0.5})
        BOOST_TEST_CONTEXT(dim << "D, wind " << wind)
        {
          Mesh mesh{dim, 5 - dim, 2};
          mesh.wind = wind;
          const auto problem = make_general_problem(mesh);
          const BoundaryMap g = problem->boundary_values(0);
          const auto lines = problem->constraints.get_lines();
          BOOST_REQUIRE(
            std::any_of(lines.begin(), lines.end(),
                        [&](const auto &line)
                        {
                          return g.count(line.index) == 0 &&
                                 g.count(line.entries.front().first) +
                                     g.count(line.entries.back().first) >
                                   0;
                        }));
          check_every_method(*problem, make_data(Scheme::theta(theta), 50, 21));
        }
}

BOOST_AUTO_TEST_CASE(periodic_constraints)
{
  Mesh mesh;
  mesh.periodic_in_x = true;
  mesh.wind = 5;
  check_every_method(*make_general_problem(mesh),
                     make_data(Scheme::theta(0.7), 40));
}

BOOST_AUTO_TEST_CASE(initial_state_is_used_as_given)
{
  const auto problem = make_general_problem({2, 3, 2});
  problem->u0 = problem->interpolate(
    [](const Point &p) { return std::cos(40 * p[0] + 25 * p[1]); });
  check_every_method(*problem, make_data(Scheme::crank_nicolson(), 20));
}

BOOST_AUTO_TEST_CASE(boundary_values_inside_the_constraints)
{
  const auto problem = make_general_problem({2, 3, 2});
  dealii::AffineConstraints<double> all;
  all.merge(problem->constraints);
  for (const auto &[row, value] : problem->boundary_values(0.4))
    if (!all.is_constrained(row))
    {
      all.add_line(row);
      all.set_inhomogeneity(row, value);
    }
  all.close();
  problem->constraints.copy_from(all);
  problem->boundary_function = nullptr;
  check_every_method(*problem, make_data(Scheme::crank_nicolson(), 30, 13));
}

BOOST_AUTO_TEST_CASE(either_matrix_or_both_may_be_condensed)
{
  const auto problem = make_general_problem({2, 3, 2});
  const Data data = make_data(Scheme::crank_nicolson(), 30);
  const Steps reference = plain_loop(*problem, data);
  for (const auto &[mass, stiffness] :
       {std::pair(true, true), std::pair(true, false), std::pair(false, true)})
  {
    const auto condensed = make_problem({2, 3, 2});
    if (mass)
      condensed->constraints.condense(condensed->mass);
    if (stiffness)
      condensed->constraints.condense(condensed->stiffness);

    Stepper stepper = make_stepper(*condensed, data);
    connect(stepper, *problem);
    BOOST_TEST(distance(run(stepper, *problem).steps, reference) < 1e-10);
  }
}

BOOST_AUTO_TEST_CASE(hot_boundary_heats_the_domain_to_one)
{
  const auto problem = make_problem({2, 3, 2});
  problem->boundary_function = [](double /*t*/, const Point & /*p*/)
  { return 1; };
  const Vector ones =
    problem->interpolate([](const Point & /*p*/) { return 1; });
  for (const Method method : all_methods)
  {
    Data data = make_data(Scheme::backward_euler(), 150, 0, method);
    data.final_time = 2;
    BOOST_TEST(distance({run(*problem, data).u}, {ones}) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(polynomial_solution_is_reproduced)
{
  for (const unsigned int dim : {2, 3})
    for (const double theta : {1., 0.5})
    {
      const auto problem = make_problem({dim, 4 - dim, 1, 2});
      problem->boundary_function = [](const double t, const Point &p)
      { return t + p[0] * p[0] / 2; };
      const Data data = make_data(Scheme::theta(theta), 12, 5);
      Steps exact;
      for (unsigned int k = 0; k <= data.n_steps; ++k)
        exact.push_back(problem->interpolate(
          [&](const Point &p)
          { return problem->boundary_function(k / 12., p); }));
      problem->u0 = exact.front();
      check_every_method(*problem, data, {exact.begin() + 1, exact.end()});
    }
}

BOOST_AUTO_TEST_CASE(every_backend)
{
  for (const Backend backend : {Backend::suitesparse, Backend::amesos2})
    for (const double wind : {0, 10})
      if (is_available(backend))
        BOOST_TEST_CONTEXT(to_string(backend))
        {
          Mesh mesh{2, 3, 1};
          mesh.wind = wind;
          Data data = make_data(Scheme::crank_nicolson(), 16, 9);
          data.backend = backend;
          check_every_method(*make_general_problem(mesh), data);
        }
}

BOOST_AUTO_TEST_CASE(a_mesh_large_enough_for_threads_and_supernodes)
{
  for (const double wind : {0, 10})
  {
    Mesh mesh{3, 4};
    mesh.wind = wind;
    const auto problem = make_general_problem(mesh);
    check_every_method(*problem, make_data(Scheme::backward_euler(), 3));
  }
}

BOOST_AUTO_TEST_CASE(tolerances_are_kept)
{
  const auto problem = make_general_problem({2, 4});
  for (const double tolerance : {1e-3, 1e-6, 1e-10, 1e-13})
  {
    Data data = make_data(Scheme::backward_euler(), 64);
    data.tolerance = tolerance;
    check_every_method(*problem, data);
  }
}

BOOST_AUTO_TEST_CASE(output_comes_in_order_on_the_calling_thread)
{
  const auto problem = make_general_problem({});
  for (const Method method : all_methods)
  {
    Data data = make_data(Scheme::backward_euler(), 47, 20, method);
    data.initial_time = 0.1;
    data.final_time = 0.8;
    data.output_interval = 10;
    Stepper stepper = make_stepper(*problem, data);
    std::vector<unsigned int> steps;
    stepper.output_step =
      [&, caller = std::this_thread::get_id()](
        const double t, const Vector & /*u*/, const unsigned int step)
    {
      BOOST_TEST((std::this_thread::get_id() == caller));
      BOOST_TEST(t == (step == 47 ? 0.8 : 0.1 + step * ((0.8 - 0.1) / 47)));
      steps.push_back(step);
    };
    Vector u = problem->u0;
    BOOST_TEST(stepper.solve(u).n_windows == 3);
    BOOST_TEST(steps == std::vector<unsigned int>({10, 20, 30, 40, 47}),
               boost::test_tools::per_element());
  }
}

BOOST_AUTO_TEST_CASE(interpolation_solves_one_frequency_of_each_pair)
{
  Data data = make_data(Scheme::backward_euler(), 31, 0, Method::interpolation);
  data.rho = 1e-4;
  data.n_interpolation_points = 2;
  data.tolerance = 1e-6;
  constexpr unsigned int for_verification = 1;
  BOOST_TEST(run(*make_general_problem({}), data).report.n_factorizations ==
             32 + for_verification);
}

BOOST_AUTO_TEST_CASE(projection_finds_the_rank_of_a_callback)
{
  const auto problem = make_problem({2, 4});
  problem->right_hand_side = [&](const double t, Vector &f)
  {
    f = problem->load_of(
      [t](const Point &p)
      {
        return std::sin(9 * t) * p[0] + t * t * p[1] * p[1] +
               (t > 0.5 ? p[0] * p[1] : 0);
      });
  };
  BOOST_TEST(run(*problem, make_data(Scheme::backward_euler(), 300, 0,
                                     Method::projection))
               .report.rank == 3);
}

BOOST_AUTO_TEST_CASE(a_second_solve_reuses_the_factorizations)
{
  const auto problem = make_general_problem({});
  for (const Method method : {Method::sequential, Method::projection,
                              Method::gmres, Method::stationary})
  {
    const Data data = make_data(Scheme::backward_euler(), 25, 10, method);
    Stepper stepper = make_stepper(*problem, data);
    const ParaDiag::Report first = run(stepper, *problem).report;
    BOOST_TEST(first.n_factorizations >= 1);
    BOOST_TEST(first.n_factorizations <= 7);

    problem->u0 *= -2;
    const Outcome second = run(stepper, *problem);
    BOOST_TEST(second.report.n_factorizations == 0);
    BOOST_TEST(distance(second.steps, plain_loop(*problem, data)) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(report_prints_and_its_times_add_up)
{
  const ParaDiag::Report report =
    run(*make_general_problem({}),
        make_data(Scheme::backward_euler(), 20, 0, Method::low_rank_update))
      .report;
  const auto &t = report.time;
  BOOST_TEST(t.setup + t.forcing + t.factorization + t.frequencies +
                 t.transforms + t.krylov + t.stepping + t.verification +
                 t.output ==
               t.total,
             boost::test_tools::tolerance(1e-9));
  std::ostringstream out;
  out << report;
  check_contains(out.str(), "low_rank_update");
  check_contains(out.str(),
                 "basis size      " + std::to_string(report.basis_size));
}

BOOST_AUTO_TEST_CASE(two_steppers_on_two_threads)
{
  const auto problem = make_general_problem({2, 3, 1});
  Data data = make_data(Scheme::crank_nicolson(), 24, 10);
  const Steps reference = plain_loop(*problem, data);
  for (const Backend backend : {Backend::automatic, Backend::amesos2})
    for (const Method method : all_methods)
    {
      data.backend = backend;
      data.method = method;
      Steps other;
      std::thread thread([&] { other = run(*problem, data).steps; });
      const Steps own = run(*problem, data).steps;
      thread.join();
      BOOST_TEST(distance(own, reference) < 1e-6);
      BOOST_TEST(distance(other, reference) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(new_matrices_give_the_bits_of_a_new_stepper)
{
  // The ordering is kept for the second, which has the pattern of the first.
  const Data data = make_data({}, 20);
  Stepper stepper(data);
  for (const Mesh &mesh :
       {Mesh{2, 3},
        Mesh{2, 3, 0, 1, 1, false, 0, [](const Point &p) { return 1 + p[0]; }},
        Mesh{2, 3, 0, 1, 1, false, 5}, Mesh{2, 3, 1}})
  {
    const auto problem = make_general_problem(mesh);
    stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
    connect(stepper, *problem);
    BOOST_TEST(
      distance(run(stepper, *problem).steps, run(*problem, data).steps) == 0);
  }
}

BOOST_AUTO_TEST_SUITE_END()
