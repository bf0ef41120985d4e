#include "run/control/memory_budget.h"

#include "base/parallel/threads.h"
#include "base/settings/message.h"
#include "run/control/method_table.h"
#include "space/shifted/recycling_gcr.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Beyond these, shorter windows are cheaper: the projected problem grows
    /// as the cube of the basis.
    constexpr double largest_basis = 1500;
    constexpr double longest_window = 131072;

    /// For each stage: the extrapolations and Anderson's history of iterated
    /// steps, and the states and the history of the ErrorTransport.
    constexpr double vectors_for_terms = 80;

    /// The shortest equal windows that need no more of them than windows of @p
    /// most steps.
    std::size_t
    balanced(const std::size_t n_steps, const std::size_t most)
    {
      const std::size_t n_windows = (n_steps + most - 1) / most;
      return (n_steps + n_windows - 1) / n_windows;
    }
  } // namespace

  MemoryBudget::MemoryBudget(const SolverContext &context)
    : SolverContext(context)
    , cluster_width(workspace.costs.knows_factorization ?
                      static_cast<double>(workspace.costs.block_width) :
                      0)
    , n_threads(
        grid.max(workspace.solvers.thread_safe ? available_threads() : 1))
  {
  }

  MemoryPlan
  MemoryBudget::divide(const MemoryNeeds &needs, const double set_aside) const
  {
    using Frequencies = MemoryNeeds::Frequencies;
    const auto s = static_cast<double>(equation.n_stages());
    const bool long_memory = equation.has_long_memory;
    const bool has_basis = needs.basis_share > 0;

    // The history with its images under M and A, the probe, and the five
    // complex blocks on which a cluster iterates.
    const double n_vectors =
      16 + (workspace.solvers.iterative ? 2 * s * RecyclingGcr::capacity : 0) +
      (long_memory ? 0 : 6 * static_cast<double>(equation.n_lags())) +
      (run.has_extra_terms ? vectors_for_terms * s : 0) +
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
      needs.n_windows + (run.has_extra_terms && needs.takes_steps ? 1 : 0);
    if (long_memory &&
        (steps_per_window % n_steps != 0 || run.n_earlier_steps > 0))
      n_windows = std::max(n_windows, 3.);
    if (n_windows > 1 && grid.time.size() > 1)
      n_windows += 1.5;
    if (n_windows > 0 && run.gathers_windows && grid.time.size() > 1)
      n_windows += grid.time.size();

    const auto n_rows = static_cast<double>(workspace.n_rows);
    const double vector =
      sizeof(double) * std::max(1., workspace.max_local_rows);
    const double factorization =
      std::max(vector, workspace.factorization_bytes);
    const double n_time_ranks = grid.time.size();

    const double fixed = set_aside + n_factorizations * factorization +
                         n_vectors * vector +
                         sizeof(double) * s * static_cast<double>(n_steps);
    const double least_basis = has_basis ? std::min(64., n_rows) : 0;
    // A basis vector comes with factors of the forcing, and with rows of the
    // projected window. A Galerkin space keeps the images under what is not
    // symmetric.
    const double per_vector =
      (run.has_extra_terms || workspace.solvers.iterative ? 3 : 2) * vector;
    const auto per_step = [&](const double basis)
    {
      return s * (n_windows * vector / n_time_ranks +
                  sizeof(double) * (3 * n_boundary_values + 16 + 6 * basis));
    };
    const double least_steps =
      steps_per_window > 0 ? static_cast<double>(steps_per_window) : 1;

    MemoryPlan grant;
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
        (run.has_extra_terms && needs.frequencies == Frequencies::used_once);
      const double step_cost =
        per_step(basis) +
        (keeps_factors ? s * factorization / n_time_ranks : 0);
      // BLAS indexes a rank's part of a dense window with an int.
      double wanted =
        run.horizon > 0 ? static_cast<double>(run.horizon) : longest_window;
      if (n_windows > 0)
        wanted =
          std::min(wanted, n_time_ranks * std::max(1., 4e9 / (s * vector / 2)));
      if (needs.takes_steps && !long_memory)
        wanted = n_time_ranks * std::clamp(8e6 / (s * vector), 16., 1024.);
      steps = static_cast<double>(balanced(
        run.horizon > 0 ? run.horizon : n_steps,
        static_cast<std::size_t>(std::min(wanted, 1 + spare / step_cost))));
      spare -= (steps - 1) * per_step(basis);
    }
    grant.window_length = static_cast<std::size_t>(steps);
    grant.basis_capacity = static_cast<std::size_t>(basis);
    grant.n_factorizations = static_cast<std::size_t>(
      std::min(n_factorizations, s + 1) + spare / factorization);
    return grant;
  }

  MemoryPlan
  MemoryBudget::grant(const Method method) const
  {
    const MemoryNeeds needs =
      linear_method(method == Method::automatic ? Method::sequential : method)
        .needs(settings, equation);
    const MemoryPlan whole = divide(needs, 0);
    if (!equation.has_long_memory || (run.n_earlier_steps == 0 && whole.fits &&
                                      whole.window_length >= n_steps))
      return whole;
    // Across windows, a long memory keeps every state.
    const auto n_states = static_cast<double>(run.n_earlier_steps + n_steps);
    return divide(needs, sizeof(double) * n_states *
                           (workspace.max_local_rows / grid.time.size() +
                            n_boundary_values));
  }

  std::size_t
  MemoryBudget::longest_comparison() const
  {
    constexpr double n_windows = 6;
    return static_cast<std::size_t>(
             limit * grid.time.size() /
             (n_windows * sizeof(double) * workspace.max_local_rows)) /
           equation.n_stages();
  }

  MemoryPlan
  MemoryBudget::demand(const Method method) const
  {
    const MemoryPlan result = grant(method);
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
