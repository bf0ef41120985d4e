// What the library shares with the whole process: BLAS, MPI and Kokkos. Each
// case needs a process of its own, so the suite runs only case by case.

#include "support/stepper.h"

#include <Kokkos_Core.hpp>
#include <dlfcn.h>

#include <future>

using namespace Tests;

namespace
{
  /// Zero if the process has no such function.
  int
  setting(const char *getter)
  {
    const auto read = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, getter));
    return read != nullptr ? read() : 0;
  }

  /// Returns the level that MPI provides.
  int
  start_mpi(const int level)
  {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, level, &provided);
    return provided;
  }

  Data
  on_backend(const Backend backend)
  {
    Data data = make_data(Scheme::backward_euler(), 10);
    data.backend = backend;
    return data;
  }

  std::string
  message_on_another_thread(const std::function<void()> &action)
  {
    return std::async(std::launch::async, [&] { return message_of(action); })
      .get();
  }
} // namespace

BOOST_AUTO_TEST_SUITE(process, *boost::unit_test::disabled())

BOOST_AUTO_TEST_CASE(blas_is_serial_during_a_solve_and_restored_after_it)
{
  constexpr int with_openmp = 2;
  const char *const threads = setting("openblas_get_parallel") == with_openmp ?
                                "omp_get_max_threads" :
                                "openblas_get_num_threads";
  const auto settings = []
  {
    return std::vector{setting("openblas_get_num_threads"),
                       setting("omp_get_max_threads"),
                       setting("omp_get_max_active_levels")};
  };
  const auto problem = make_general_problem({3, 4});
  const Steps reference =
    plain_loop(*problem, make_data(Scheme::backward_euler(), 4));
  const std::vector<int> before = settings();
  for (const Backend backend : {Backend::suitesparse, Backend::mumps})
    for (const Method method : {Method::sequential, Method::interpolation})
      if (is_available(backend))
      {
        Data data = make_data(Scheme::backward_euler(), 4, 0, method);
        data.backend = backend;
        Stepper stepper = make_stepper(*problem, data);
        stepper.add_probe(problem->u0, [&](double /*t*/, double /*value*/)
                          { BOOST_TEST(setting(threads) <= 1); });
        BOOST_TEST(distance(run(stepper, *problem).steps, reference) < 1e-6);
        BOOST_TEST(settings() == before);
      }
}

// As deal.II's MPI_InitFinalize does it from 9.6 on.
BOOST_AUTO_TEST_CASE(steppers_outlive_kokkos_and_mpi)
{
  start_mpi(MPI_THREAD_SERIALIZED);
  Kokkos::initialize();
  const auto problem = make_general_problem({});
  const Steps reference = plain_loop(*problem, on_backend(Backend::automatic));
  std::map<Backend, Stepper> steppers;
  for (const Backend backend :
       {Backend::suitesparse, Backend::mumps, Backend::amesos2, Backend::amg})
    if (is_available(backend))
      run(steppers[backend] = make_stepper(*problem, on_backend(backend)),
          *problem);
  Kokkos::finalize();
  MPI_Finalize();

  for (auto &pair : steppers)
    if (pair.first == Backend::suitesparse)
      BOOST_TEST(distance(run(pair.second, *problem).steps, reference) < 1e-6);
    else
      check_contains(message_of([&] { run(pair.second, *problem); }), "MPI_");
}

BOOST_AUTO_TEST_CASE(mpi_for_the_main_thread_alone)
{
  BOOST_REQUIRE(start_mpi(MPI_THREAD_FUNNELED) == MPI_THREAD_FUNNELED);
  check_contains(message_on_another_thread(
                   [] { const Stepper stepper({}, MPI_COMM_WORLD); }),
                 "main thread");
  const auto problem = make_general_problem({});
  for (const Backend backend : {Backend::mumps, Backend::amg})
    if (is_available(backend))
      check_contains(
        message_on_another_thread([&] { run(*problem, on_backend(backend)); }),
        "main thread");
  MPI_Finalize();
}

BOOST_AUTO_TEST_CASE(two_steppers_do_not_call_mpi_at_once)
{
  BOOST_REQUIRE(start_mpi(MPI_THREAD_SERIALIZED) == MPI_THREAD_SERIALIZED);
  const auto problem = make_general_problem({});
  const Data data = on_backend(Backend::automatic);
  Stepper first(data, MPI_COMM_WORLD);
  Stepper second(data, MPI_COMM_WORLD);
  for (Stepper *const stepper : {&first, &second})
  {
    stepper->reinit(problem->mass, problem->stiffness, problem->constraints);
    connect(*stepper, *problem);
  }

  std::string message;
  first.add_probe(
    problem->u0, [&](double /*t*/, double /*value*/)
    { message = message_on_another_thread([&] { run(second, *problem); }); });
  const Vector expected = plain_loop(*problem, data).back();
  BOOST_TEST(distance({run(first, *problem).u}, {expected}) < 1e-6);
  check_contains(message, "one after the other");

  // One after the other, any thread will do.
  BOOST_TEST(distance({std::async(std::launch::async,
                                  [&] { return run(second, *problem).u; })
                         .get()},
                      {expected}) < 1e-6);
  MPI_Finalize();
}

BOOST_AUTO_TEST_SUITE_END()
