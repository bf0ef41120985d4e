// The start of rank_tests, whose suites are the files that include on_grid.h.
// Started by mpirun, with the grid as arguments: -- <time ranks>

#define BOOST_TEST_MODULE ranks
#include <boost/test/unit_test.hpp>

#include <deal.II/base/mpi.h>

namespace
{
  struct Session
  {
    boost::unit_test::master_test_suite_t &suite =
      boost::unit_test::framework::master_test_suite();
    const dealii::Utilities::MPI::MPI_InitFinalize mpi{suite.argc, suite.argv,
                                                       1};
  };
} // namespace

BOOST_TEST_GLOBAL_FIXTURE(Session);
