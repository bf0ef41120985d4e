#include "base/parallel/memory_limit.h"

#include "base/settings/message.h"

#include <algorithm>
#include <fstream>
#include <limits>
#include <sys/resource.h>
#include <unistd.h>

namespace ParaDiag::internal
{
  double
  control_group_limit(const std::string &list, const std::string &mount)
  {
    double limit = std::numeric_limits<double>::infinity();
    std::ifstream groups(list);
    for (std::string line; std::getline(groups, line);)
    {
      // A line is "number:controllers:path", and the path may have colons.
      const std::size_t slash = line.find('/');
      const std::string head = line.substr(0, slash);
      const bool unified = head == "0::";
      if (slash == std::string::npos ||
          (!unified && head.find(":memory:") == std::string::npos))
        continue;
      for (std::string path = line.substr(slash) + '/'; !path.empty();)
      {
        path.erase(path.rfind('/'));
        double bytes = 0;
        if (std::ifstream(unified ? text(mount, path, "/memory.max") :
                                    text(mount, "/memory", path,
                                         "/memory.limit_in_bytes")) >>
            bytes)
          limit = std::min(limit, bytes);
      }
    }
    return limit;
  }

  namespace
  {
    double
    default_limit(const Grid &grid)
    {
      const double physical = static_cast<double>(sysconf(_SC_PHYS_PAGES)) *
                              static_cast<double>(sysconf(_SC_PAGE_SIZE));
      const unsigned int n_sharing =
        grid.space.ranks_on_node() * grid.time.ranks_on_node();
      // Reading it takes as long as some steps of a small problem.
      static const double group_limit =
        control_group_limit("/proc/self/cgroup", "/sys/fs/cgroup");
      double bytes = std::min(physical, group_limit) / n_sharing;
      if (rlimit address_space{}; getrlimit(RLIMIT_AS, &address_space) == 0 &&
                                  address_space.rlim_cur != RLIM_INFINITY)
        bytes = std::min(bytes, static_cast<double>(address_space.rlim_cur));
      return grid.min(bytes) / 2;
    }
  } // namespace

  std::size_t
  memory_limit(const SolverSettings &settings, const Grid &grid)
  {
    return settings.memory_limit > 0 ?
             settings.memory_limit :
             static_cast<std::size_t>(default_limit(grid));
  }
} // namespace ParaDiag::internal
