#define BOOST_TEST_MODULE paradiag
#include <boost/test/unit_test.hpp>
