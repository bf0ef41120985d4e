#include "base/parallel/memory_limit.h"

#include <boost/test/unit_test.hpp>

#include <cmath>
#include <filesystem>
#include <fstream>

BOOST_AUTO_TEST_SUITE(control_groups)

namespace
{
  /// A folder that stands in for /proc and /sys.
  struct FakeGroups
  {
    FakeGroups()
    {
      std::filesystem::remove_all(mount);
    }

    void
    write(const std::string &name, const std::string &content) const
    {
      const std::filesystem::path path = mount + name;
      std::filesystem::create_directories(path.parent_path());
      std::ofstream(path) << content << '\n';
    }

    double
    limit_of(const std::string &list) const
    {
      write("/list", list);
      return ParaDiag::internal::control_group_limit(mount + "/list", mount);
    }

    const std::string mount = "fake_control_groups";
  };
} // namespace

BOOST_FIXTURE_TEST_CASE(the_tightest_limit_on_a_path_with_colons, FakeGroups)
{
  write("/pod.slice:cri:42/job/memory.max", "max");
  write("/pod.slice:cri:42/memory.max", "3000");
  write("/memory.max", "5000");
  BOOST_TEST(limit_of("0::/pod.slice:cri:42/job") == 3000);
}

BOOST_FIXTURE_TEST_CASE(version_1_reads_only_the_memory_controller, FakeGroups)
{
  write("/memory/a:b/memory.limit_in_bytes", "2000");
  write("/memory/c:memory:d/memory.limit_in_bytes", "1000");
  BOOST_TEST(limit_of("5:cpu:/c:memory:d\n4:memory:/a:b") == 2000);
}

BOOST_FIXTURE_TEST_CASE(no_limit_is_infinite, FakeGroups)
{
  BOOST_TEST(std::isinf(limit_of("0::/\nnot a group")));
}

BOOST_AUTO_TEST_SUITE_END()
