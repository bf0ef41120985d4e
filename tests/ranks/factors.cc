// The factorisations of distributed matrices.

#include "ranks/on_grid.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

using namespace Tests;

BOOST_FIXTURE_TEST_SUITE(factors, OnGrid)

BOOST_AUTO_TEST_CASE(factors_that_were_never_used_leave_no_trace)
{
  using Complex = std::complex<double>;
  const auto problem = make_problem({2, 3});
  const auto pencil = OnTrilinos(*problem, *this).make_pencil(Backend::amesos2);
  pencil->factorize(1., 1.);
  pencil->factorize(Complex(1, 1), Complex(1));

  // A annihilates constants, so (a M + A) x = M 1 has the solution 1 / a.
  const std::size_t n = pencil->local_size();
  const std::vector<double> one(n, 1);
  std::vector<double> load(n);
  pencil->apply_mass({one.data(), n, 1, n}, {load.data(), n, 1, n});
  std::vector<Complex> x(load.begin(), load.end());
  const Complex a(2, -3);
  pencil->factorize(a, Complex(1))->solve({x.data(), n, 1, n});
  for (const Complex entry : x)
    BOOST_TEST(std::abs(entry * a - 1.) < 1e-10);
}

#if defined(AMESOS2_DISTRIBUTES) && defined(__GLIBC__)
BOOST_AUTO_TEST_CASE(amesos2_distributes_its_factors)
{
  const auto problem = make_problem({3, 4});
  const OnTrilinos distributed(*problem, *this);
  if (Ranks::n_mpi_processes(space) == 1)
    return;
  const auto held = []
  { return static_cast<double>(mallinfo2().uordblks + mallinfo2().hblkhd); };
  const auto pencil = distributed.make_pencil(Backend::amesos2);
  const double before = held();
  const auto factors = pencil->factorize(1., 1.);
  const double bytes = held() - before;
  BOOST_TEST(Ranks::min(bytes, space) > 0.25 * Ranks::max(bytes, space));
}
#endif

BOOST_AUTO_TEST_CASE(
  a_pencil_of_matrices_has_complex_factors_whatever_the_memory_limit)
{
  const auto problem = make_problem({});
  ParaDiag::SolverSettings settings;
  settings.memory_limit = 1;
  BOOST_TEST(!ParaDiag::make_pencil(problem->mass, problem->stiffness, settings)
                ->properties()
                .iterative);
}

BOOST_AUTO_TEST_SUITE_END()
