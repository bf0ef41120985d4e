#include "run/control/memory_budget.h"

#include "base/parallel/threads.h"
#include "base/settings/message.h"
#include "run/control/method_table.h"
#include "space/shifted/recycling_gcr.h"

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

    /// For each stage: the extrapolations and Anderson's history of iterated
    /// steps, and the states and the history of the Shadow.
    constexpr double vectors_for_terms = 80;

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
    , has_extra_terms(run.has_extra_terms)
    , gathers_windows(run.gathers_windows)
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

  MemoryBudget::Grant
  MemoryBudget::divide(const Needs &needs, const double set_aside) const
  {
    using Frequencies = Needs::Frequencies;
    const auto s = static_cast<double>(equation.n_stages());
    const bool long_memory = equation.has_long_memory;
    const bool has_basis = needs.basis_share > 0;

    // The history with its images under M and A, the probe, and the five
    // complex blocks on which a cluster iterates.
    const double n_vectors =
      16 +
      (workspace.solvers.iterative ? 2 * s * SolverSequence::capacity : 0) +
      (long_memory ? 0 : 6 * static_cast<double>(equation.n_lags())) +
      (has_extra_terms ? vectors_for_terms * s : 0) +
      (needs.takes_steps ? 0 : probe_capacity + 16 * n_threads) +
      (needs.frequencies == Frequencies::used_once ?
         10 * cluster_width * n_threads :
         0);
    // While it is computed, a factorisation takes about twice its final size.
    const double n_factorizations =
      needs.n_factorizations + (needs.frequencies == Frequencies::none ?
                                  0 :
                                  1 + 2 * (s + 1) * n_threads);
    // The memory of earlier windows is a dense load, iterated steps keep their
    // residual, and transposes take copies.
    double n_windows =
      needs.n_windows + (has_extra_terms && needs.takes_steps ? 1 : 0);
    if (long_memory && (steps_per_window % n_steps != 0 || n_earlier_steps > 0))
      n_windows = std::max(n_windows, 3.);
    if (n_windows > 1 && workspace.grid.time.size() > 1)
      n_windows += 1.5;
    if (n_windows > 0 && gathers_windows && workspace.grid.time.size() > 1)
      n_windows += workspace.grid.time.size();

    const auto n_rows = static_cast<double>(workspace.n_rows);
    const double vector =
      sizeof(double) * std::max(1., workspace.max_local_rows);
    const double factorization =
      std::max(vector, workspace.factorization_bytes);
    const double n_time_ranks = workspace.grid.time.size();

    const double fixed = set_aside + n_factorizations * factorization +
                         n_vectors * vector +
                         sizeof(double) * s * static_cast<double>(n_steps);
    const double least_basis = has_basis ? std::min(64., n_rows) : 0;
    // A basis vector comes with factors of the forcing, and with rows of the
    // projected window. A Galerkin space keeps the images under what is not
    // symmetric.
    const double per_vector =
      (has_extra_terms || workspace.solvers.iterative ? 3 : 2) * vector;
    const auto per_step = [&](const double basis)
    {
      return s * (n_windows * vector / n_time_ranks +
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
    if (has_basis)
    {
      const double cost =
        per_vector + least_steps * (per_step(1) - per_step(0));
      basis =
        std::floor(std::min({least_basis + needs.basis_share * spare / cost,
                             largest_basis, n_rows}));
      spare -= (basis - least_basis) * cost;
    }

    double steps = least_steps;
    if (steps_per_window == 0)
    {
      // Iterations keep half a complex factorisation for each step and stage.
      const bool keeps_factors =
        needs.frequencies == Frequencies::kept ||
        (has_extra_terms && needs.frequencies == Frequencies::used_once);
      const double step_cost =
        per_step(basis) +
        (keeps_factors ? s * factorization / n_time_ranks : 0);
      // BLAS indexes a rank's part of a dense window with an int.
      double wanted =
        horizon > 0 ? static_cast<double>(horizon) : longest_window;
      if (n_windows > 0)
        wanted =
          std::min(wanted, n_time_ranks * std::max(1., 4e9 / (s * vector / 2)));
      if (needs.takes_steps && !long_memory)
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
      std::min(n_factorizations, s + 1) + spare / factorization);
    return grant;
  }

  MemoryBudget::Grant
  MemoryBudget::grant(const Method method) const
  {
    const Needs needs =
      linear_method(method == Method::automatic ? Method::sequential : method)
        .needs(settings, equation);
    const Grant whole = divide(needs, 0);
    if (!equation.has_long_memory || (n_earlier_steps == 0 && whole.fits &&
                                      whole.plan.window_length >= n_steps))
      return whole;
    // Across windows, a long memory keeps every state.
    const auto n_states = static_cast<double>(n_earlier_steps + n_steps);
    return divide(needs,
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
