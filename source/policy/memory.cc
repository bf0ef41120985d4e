#include "policy/memory.h"

#include "parallel/threads.h"
#include "settings/message.h"
#include "window/solver_sequence.h"

#include <sys/resource.h>
#include <unistd.h>

#include <cmath>
#include <fstream>

namespace ParaDiag::internal
{
  namespace
  {
    /// Beyond these, shorter windows are cheaper: the projected problem grows
    /// as the cube of the basis.
    constexpr double largest_basis = 1500;
    constexpr double longest_window = 131072;

    /// In vectors: what a solve reads at least, if a Pencil does not tell.
    constexpr double least_solve = 12;

    /// The tightest limit of this process's control group and those above it.
    double
    control_group_limit()
    {
      double limit = infinity;
      std::ifstream groups("/proc/self/cgroup");
      for (std::string line; std::getline(groups, line);)
      {
        const bool unified = line.rfind("0::", 0) == 0;
        if (!unified && line.find(":memory:") == std::string::npos)
          continue;
        for (std::string path = line.substr(line.rfind(':') + 1) + '/';
             !path.empty();)
        {
          path.erase(path.rfind('/'));
          double bytes = 0;
          if (std::ifstream(unified ?
                              text("/sys/fs/cgroup", path, "/memory.max") :
                              text("/sys/fs/cgroup/memory", path,
                                   "/memory.limit_in_bytes")) >>
              bytes)
            limit = std::min(limit, bytes);
        }
      }
      return limit;
    }

    double
    default_limit(const Grid &grid)
    {
      const double physical = static_cast<double>(sysconf(_SC_PHYS_PAGES)) *
                              static_cast<double>(sysconf(_SC_PAGE_SIZE));
      const unsigned int n_sharing =
        grid.space.ranks_on_node() * grid.time.ranks_on_node();
      // Reading it takes as long as some steps of a small problem.
      static const double group_limit = control_group_limit();
      double bytes = std::min(physical, group_limit) / n_sharing;
      if (rlimit address_space{}; getrlimit(RLIMIT_AS, &address_space) == 0 &&
                                  address_space.rlim_cur != RLIM_INFINITY)
        bytes = std::min(bytes, static_cast<double>(address_space.rlim_cur));
      return grid.min(bytes) / 2;
    }

    /// The shortest equal windows that need no more of them than windows of @p
    /// most steps.
    std::size_t
    balanced(const std::size_t n_steps, const std::size_t most)
    {
      const std::size_t n_windows = (n_steps + most - 1) / most;
      return (n_steps + n_windows - 1) / n_windows;
    }
  } // namespace

  std::size_t
  memory_limit(const SolverSettings &settings, const Grid &grid)
  {
    return settings.memory_limit > 0 ?
             settings.memory_limit :
             static_cast<std::size_t>(default_limit(grid));
  }

  MemoryBudget::MemoryBudget(const Workspace &workspace,
                             const SolverSettings &settings,
                             const WindowEquation &equation,
                             const RunShape &run)
    : workspace(workspace)
    , settings(settings)
    , equation(equation)
    , n_steps(std::max<std::size_t>(run.n_steps - run.n_start_steps, 1))
    , steps_per_window(std::min(run.steps_per_window, n_steps))
    , horizon(run.horizon)
    , n_earlier_steps(run.n_earlier_steps)
    , n_boundary_values(
        workspace.grid.max(static_cast<double>(run.n_boundary_values)))
    , limit(static_cast<double>(memory_limit(settings, workspace.grid)))
    , cluster_width(workspace.grid.max(
        workspace.solvers.pencil.properties().factorization_cost > 0 ?
          workspace.solvers.pencil.properties().block_width :
          0))
    , n_threads(workspace.grid.max(
        workspace.solvers.thread_safe ? available_threads() : 1))
  {
  }

  MemoryBudget::Footprint
  MemoryBudget::footprint(const Method method) const
  {
    const auto s = static_cast<double>(equation.n_stages());
    const bool long_memory = equation.has_long_memory;
    // The history, and its images under M and A.
    const double n_vectors =
      16 +
      (workspace.solvers.iterative ? 2 * s * SolverSequence::capacity : 0) +
      (long_memory ? 0 : 6 * static_cast<double>(equation.n_lags()));
    const double transposes = workspace.grid.time.size() > 1 ? 1.5 : 0;
    // While it is computed, a factorisation takes about twice its final size.
    const double at_frequencies = 1 + 2 * (s + 1) * n_threads;
    const double verifying = n_vectors + probe_capacity + 16 * n_threads;
    // A cluster iterates on five complex blocks.
    const double clustering = 10 * cluster_width * n_threads;
    switch (method)
    {
      case Method::projection:
        return {3, verifying,
                long_memory &&
                    (steps_per_window % n_steps != 0 || n_earlier_steps > 0) ?
                  3 + transposes :
                  0,
                true};
      case Method::interpolation:
        return {at_frequencies, verifying + clustering, 7 + transposes};
      case Method::low_rank_update:
        return {at_frequencies + 2, verifying + clustering, 7 + transposes,
                true};
      case Method::gmres:
        return {at_frequencies, verifying,
                14 + transposes + gmres_cycle_length(settings)};
      case Method::stationary:
        return {at_frequencies, verifying, 7 + transposes};
      case Method::automatic:
      case Method::sequential:
        break;
    }
    return {s + 1, n_vectors, long_memory ? 4 + transposes : 1};
  }

  MemoryBudget::Grant
  MemoryBudget::divide(const Method method, const double set_aside) const
  {

    const Footprint needs = footprint(method);
    const auto s = static_cast<double>(equation.n_stages());
    const auto n_rows = static_cast<double>(workspace.n_rows);
    const double vector =
      sizeof(double) * std::max(1., workspace.max_local_rows);
    const double factorization =
      std::max(vector, workspace.factorization_bytes);
    const double n_time_ranks = workspace.grid.time.size();

    const double fixed = set_aside + needs.n_factorizations * factorization +
                         needs.n_vectors * vector +
                         sizeof(double) * s * static_cast<double>(n_steps);
    const double least_basis = needs.has_basis ? std::min(64., n_rows) : 0;
    // A basis vector comes with factors of the forcing, and with rows of the
    // projected window.
    const double per_vector = 2 * vector;
    const auto per_step = [&](const double basis)
    {
      return s * (needs.n_windows * vector / n_time_ranks +
                  sizeof(double) * (3 * n_boundary_values + 16 + 6 * basis));
    };
    const double least_steps =
      steps_per_window > 0 ? static_cast<double>(steps_per_window) : 1;

    Grant grant;
    grant.bytes_needed =
      fixed + least_basis * per_vector + least_steps * per_step(least_basis);
    grant.fits = grant.bytes_needed <= limit;
    if (!grant.fits)
      return grant;

    double spare = limit - grant.bytes_needed;
    double basis = 0;
    if (needs.has_basis)
    {
      const double cost =
        per_vector + least_steps * (per_step(1) - per_step(0));
      const double share = method == Method::projection ? 0.6 : 0.2;
      basis = std::floor(
        std::min({least_basis + share * spare / cost, largest_basis, n_rows}));
      spare -= (basis - least_basis) * cost;
    }

    double steps = least_steps;
    if (steps_per_window == 0)
    {
      // Iterations keep half a complex factorisation for each step and stage.
      const bool keeps_factors =
        method == Method::gmres || method == Method::stationary;
      const double step_cost =
        per_step(basis) +
        (keeps_factors ? s * factorization / n_time_ranks : 0);
      // BLAS indexes a rank's part of a dense window with an int.
      double wanted =
        horizon > 0 ? static_cast<double>(horizon) : longest_window;
      if (needs.n_windows > 0)
        wanted =
          std::min(wanted, n_time_ranks * std::max(1., 4e9 / (s * vector / 2)));
      if (method == Method::sequential && !equation.has_long_memory)
        wanted = n_time_ranks * std::clamp(8e6 / (s * vector), 16., 1024.);
      steps = static_cast<double>(balanced(
        horizon > 0 ? horizon : n_steps,
        static_cast<std::size_t>(std::min(wanted, 1 + spare / step_cost))));
      spare -= (steps - 1) * per_step(basis);
    }
    grant.plan = {static_cast<std::size_t>(steps),
                  static_cast<std::size_t>(basis),
                  std::max(factorization, least_solve * vector)};
    grant.n_factorizations = static_cast<std::size_t>(
      std::min(needs.n_factorizations, s + 1) + spare / factorization);
    return grant;
  }

  MemoryBudget::Grant
  MemoryBudget::grant(const Method method) const
  {
    const Grant whole = divide(method, 0);
    if (!equation.has_long_memory || (n_earlier_steps == 0 && whole.fits &&
                                      whole.plan.window_length >= n_steps))
      return whole;
    // Across windows, a long memory keeps every state.
    const auto n_states = static_cast<double>(n_earlier_steps + n_steps);
    return divide(method,
                  sizeof(double) * n_states *
                    (workspace.max_local_rows / workspace.grid.time.size() +
                     n_boundary_values));
  }

  bool
  MemoryBudget::can_compare(const std::size_t length) const
  {
    constexpr double n_windows = 6;
    return n_windows * sizeof(double) * workspace.max_local_rows *
             static_cast<double>(length * equation.n_stages()) <=
           limit * workspace.grid.time.size();
  }

  MemoryBudget::Grant
  MemoryBudget::demand(const Method method) const
  {
    const Grant result = grant(method);
    require(result.fits, "Method::", to_string(method), " needs ",
            static_cast<std::size_t>(std::ceil(result.bytes_needed)),
            " bytes (", std::ceil(result.bytes_needed / 1e5) / 10,
            " MB) in each process, and memory_limit allows ",
            static_cast<std::size_t>(limit), ". Raise memory_limit",
            steps_per_window > 1 ? ", lower steps_per_window," : "",
            " or use more ranks.");
    return result;
  }
} // namespace ParaDiag::internal
