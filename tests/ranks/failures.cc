// What fails on one rank must throw on all.

#include "ranks/on_grid.h"

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(failures, OnGrid)

BOOST_AUTO_TEST_CASE(an_error_on_one_rank_reaches_all)
{
  const auto problem = make_general_problem({2, 2});
  const OnTrilinos distributed(*problem, *this);
  const auto fail = [&](const double t)
  {
    if (is_last && t > 0.8 && t < 1)
      throw std::domain_error("out of fuel");
  };
  for (const Method method : all_methods)
  {
    const Data data = make_data(Scheme::backward_euler(), 12, 0, method);
    TrilinosVector u = distributed.scatter(problem->u0);
    auto stepper = distributed.make_stepper(data);
    const auto message = [&]
    { return message_of<std::exception>([&] { stepper.solve(u); }); };

    stepper.output_step = [&](const double t, const TrilinosVector & /*u*/,
                              unsigned int /*step*/) { fail(t); };
    check_contains(message(), "out of fuel");
    stepper.output_step = nullptr;

    const auto sound_load =
      std::exchange(stepper.right_hand_side,
                    [&](const double t, TrilinosVector & /*f*/) { fail(t); });
    check_contains(message(), "out of fuel");
    stepper.right_hand_side = [&](const double t, TrilinosVector &f)
    {
      if (is_last && t > 0.8)
        f[*f.locally_owned_elements().begin()] = std::nan("");
      f.compress(dealii::VectorOperation::insert);
    };
    check_contains(message_of([&] { stepper.solve(u); }), "NaN");
    stepper.right_hand_side = sound_load;

    const auto sound_boundary = stepper.boundary_values;
    stepper.boundary_values = [&](const double t, BoundaryMap &g)
    {
      fail(t);
      sound_boundary(t, g);
    };
    check_contains(message(), "out of fuel");
    stepper.boundary_values = sound_boundary;

    for (const unsigned int n_steps : {0, 13})
    {
      stepper.set_interval(0, 1, is_last ? n_steps : 12);
      check_contains(message_of([&] { stepper.solve(u); }),
                     n_steps == 0 ? "n_steps" : "differ between ranks");
    }
    stepper.set_interval(0, 1, 12);
    BOOST_TEST(distance({distributed.gather(u)}, {problem->u0}) == 0);
    stepper.solve(u);
    BOOST_TEST(distance({distributed.gather(u)},
                        {plain_loop(*problem, data).back()}) < 1e-6);
  }
}

BOOST_AUTO_TEST_CASE(a_factorization_that_fails_at_one_frequency)
{
  // With alpha = 1, the first time rank alone meets the singular A.
  const auto problem = make_general_problem({2, 2});
  problem->boundary_function = nullptr;
  const OnTrilinos distributed(*problem, *this);
  for (const Backend backend : {Backend::amesos2, Backend::mumps})
    if (is_available(backend))
    {
      Data data = make_data(Scheme::backward_euler(), 12, 0, Method::gmres);
      data.alpha = 1;
      data.backend = backend;
      TrilinosVector u = distributed.scatter(problem->u0);
      check_contains(
        message_of([&] { distributed.make_stepper(data).solve(u); }),
        "singular");
    }
}

BOOST_AUTO_TEST_CASE(grids_and_data_that_do_not_fit)
{
  check_contains(message_of([] { ParaDiag::ProcessGrid(MPI_COMM_WORLD, 7); }),
                 "divisor");

  const auto problem = make_general_problem({2, 2});
  Stepper stepper({}, MPI_COMM_WORLD);
  stepper.reinit(problem->mass, problem->stiffness);
  problem->u0 *= is_last ? 2 : 1;
  check_contains(message_of([&] { run(stepper, *problem); }),
                 "initial vectors");
  problem->mass *= is_last ? 2 : 1;
  check_contains(
    message_of([&] { stepper.reinit(problem->mass, problem->stiffness); }),
    "matrices");
}

BOOST_AUTO_TEST_SUITE_END()
