#include "run/entry/settings_check.h"

#include "base/parallel/memory_limit.h"
#include "base/settings/message.h"
#include "problem/load/state_function.h"
#include "space/pencils/backend_choice.h"
#include "time/schemes/time_grid.h"

#include <boost/container_hash/hash.hpp>

#include <cmath>
#include <paradiag/internal/parameters.h>

namespace ParaDiag::internal
{
  namespace
  {
    bool
    is_positive(const double x)
    {
      return x > 0 && std::isfinite(x);
    }

    void
    check_ranges(const SolverSettings &s)
    {
      require(s.tolerance > 0 && s.tolerance <= 1, "The tolerance is ",
              s.tolerance, ". It must lie in (0, 1].");
      require(std::abs(s.alpha) <= 1, "alpha is ", s.alpha,
              ". It must lie in [-1, 1]; 0 leaves it to the library.");
      require(s.rho >= 0 && s.rho <= 1, "rho is ", s.rho,
              ". It must lie in [0, 1]; 0 leaves it to the library.");
      require(s.n_interpolation_points <= 1024, "n_interpolation_points is ",
              s.n_interpolation_points,
              ". It must be at most 1024; two or three are usual.");
      require(s.n_cyclic_shifts > 0 && s.n_cyclic_shifts <= 1024,
              "n_cyclic_shifts is ", s.n_cyclic_shifts,
              ". It must lie between 1 and 1024.");
      require(
        s.method != Method::low_rank_update ||
          s.correction != Correction::adi || !s.space_shifts.empty() ||
          (s.shifts != Shifts::extended_krylov && s.shifts != Shifts::adaptive),
        "Correction::adi has no Krylov spaces, which Shifts::",
        to_string(s.shifts), " needs. Use other shifts, or Correction::rksm.");
      require(s.max_iterations > 0,
              "max_iterations is zero. Allow at least one.");
      require(s.projection_shift == 0 || is_positive(s.projection_shift),
              "projection_shift is ", s.projection_shift,
              ". It must be positive; 0 leaves it to the library.");
      require(std::isfinite(s.smallest_eigenvalue.value_or(0)) &&
                std::isfinite(s.largest_eigenvalue.value_or(0)) &&
                s.smallest_eigenvalue.value_or(-infinity) <=
                  s.largest_eigenvalue.value_or(infinity),
              "smallest_eigenvalue and largest_eigenvalue must be finite and "
              "in that order.");
      require(
        s.space_shifts.size() == s.time_shifts.size() &&
          std::all_of(s.space_shifts.begin(), s.space_shifts.end(),
                      is_positive) &&
          std::all_of(s.time_shifts.begin(), s.time_shifts.end(), is_positive),
        "space_shifts and time_shifts must be equally many positive numbers.");
    }

    void
    check_times(const Settings &s)
    {
      double before = s.initial_time;
      for (std::size_t k = 0; k < s.times.size(); before = s.times[k++])
        if (!is_positive(s.times[k] - before))
          throw InvalidInput(
            text("times[", k, "] is ", s.times[k], ", and ",
                 k == 0 ? "initial_time" : "the time before it", " is ", before,
                 ". The times must be finite and increase, and not include the "
                 "initial one."));
    }

    void
    check_diagonalizable(const Settings &s)
    {
      require(
        s.scheme.family() == Scheme::Family::theta &&
          s.scheme.parameters()[0] > 0,
        "Method::diagonalization needs an implicit theta scheme, and ",
        s.scheme.name(),
        " is none. Use backward_euler or crank_nicolson, or another method.");
      const TimeGrid steps(s);
      for (std::size_t k = 0; k < s.n_steps; ++k)
        require(
          steps.after(k).end == k + 1,
          "Method::diagonalization needs steps of distinct sizes, and steps ",
          k + 1, " and ", k + 2,
          " are equal, so their matrix in time has too few eigenvectors. Give "
          "times such as geometric ones, or use another method.");
    }

    /// Throws unless all ranks have the same settings, but for their use of
    /// threads.
    void
    check_agreement(Settings s, const Grid &grid)
    {
      s.concurrent_callbacks = false;

      // Writing every time down would be slow.
      std::string description =
        text(boost::hash_value(std::exchange(s.times, {})));
      for (const Parameter &parameter : parameters())
        description += ' ' + parameter.get(s);
      check_same(grid, description, "The settings");
    }

    void
    check_run(const Settings &s)
    {
      check_times(s);
      require(s.n_steps > 0, "n_steps is zero. Take at least one step.");
      require(std::isfinite(s.initial_time) &&
                is_positive(s.final_time - s.initial_time),
              "The run goes from initial_time ", s.initial_time,
              " to final_time ", s.final_time,
              ". Both must be finite, and final_time the later.");
      require(s.output_interval > 0,
              "output_interval is zero. Use 1 for every step, or leave "
              "output_step unset for none.");
      for (const double damping : {s.mass_damping, s.stiffness_damping})
      {
        require(damping == 0 || is_positive(damping), "A damping factor is ",
                damping, ". It must be finite and not negative.");
        require(damping == 0 || s.scheme.is_second_order(),
                "Damping needs a second-order scheme, and ", s.scheme.name(),
                " is none. Use newmark or leap_frog, or set it to zero.");
      }
      if (s.method == Method::diagonalization)
        check_diagonalizable(s);
    }
  } // namespace

  void
  check_same(const Grid &grid,
             const std::string &description,
             const std::string &name)
  {
    const auto digest =
      static_cast<double>(std::hash<std::string>()(description) >> 12U);
    const double highest = grid.max(digest);
    const double lowest = grid.min(digest);
    require(highest == lowest, name,
            " differ between ranks. Give all ranks the same.");
  }

  void
  check_problem(const Settings &settings,
                const Problem &problem,
                const bool has_velocity,
                const bool has_damping_matrix)
  {
    using Quantity = Problem::Probe::Quantity;
    const Scheme &scheme = settings.scheme;
    const bool is_second_order = scheme.is_second_order();
    require(has_velocity || !is_second_order, "The scheme ", scheme.name(),
            " integrates a second-order equation, and needs the initial "
            "velocity. Call solve(u, v).");
    require(!has_velocity || is_second_order,
            "solve(u, v) is for second-order equations, and the scheme ",
            scheme.name(),
            " integrates a first-order one. Call solve(u), or use leap_frog or "
            "newmark.");
    require(is_second_order || !problem.output_motion,
            "output_motion needs a second-order scheme, and ", scheme.name(),
            " is none. Use output_step.");
    require(
      is_second_order || !has_damping_matrix,
      "A damping matrix needs a second-order scheme, and ", scheme.name(),
      " is none. Use newmark or leap_frog, or add it to the stiffness matrix.");
    for (const Problem::Probe &probe : problem.probes)
    {
      require(is_second_order || probe.quantity == Quantity::state,
              "A probe of the velocity or the acceleration needs a "
              "second-order scheme, and ",
              scheme.name(), " is none. Use add_probe().");
      require(scheme.accuracy() == 0 ||
                probe.quantity != Quantity::acceleration,
              "add_acceleration_probe() needs given steps, and the scheme ",
              scheme.name(), " chooses its own. Use hht or newmark.");
    }
    require(
      !problem.storage.exists() ||
        (!is_second_order && scheme.family() != Scheme::Family::caputo),
      "storage_term and add_storage() need an equation of first order, and ",
      scheme.name(),
      " is not for one. Use a theta, BDF, Runge-Kutta or adaptive scheme.");
    require(!settings.explicit_nonlinear_term || !problem.nonlinear.exists() ||
              scheme.family() == Scheme::Family::theta ||
              scheme.family() == Scheme::Family::bdf,
            "explicit_nonlinear_term needs a theta scheme or bdf, and ",
            scheme.name(), " is neither. Use one of those, or turn it off.");
  }

  void
  check_agreement(const Problem &problem,
                  const RawRestartData &resumed,
                  const Grid &grid)
  {
    std::string kinds = text(
      problem.sources.size(), ' ', problem.source_functions.size(), ' ',
      problem.boundary_functions.size(), ' ', !problem.make_loader,
      !problem.boundary_values, !problem.output_motion, !problem.should_stop);
    for (const Problem::StateFunction *function :
         {&problem.nonlinear, &problem.storage})
      kinds += text(' ', !function->make_caller, !function->jacobian,
                    function->laws.size());
    for (const Problem::Probe &probe : problem.probes)
      kinds += ' ' + std::to_string(static_cast<unsigned int>(probe.quantity)) +
               (probe.level ? exact_text(*probe.level) : "");
    check_same(
      grid, kinds,
      "The number of sources, laws or probes, the levels of stop_at(), or "
      "which callbacks are set,");
    grid.together(
      [&]
      {
        check_same({{}, grid.space}, text(!problem.output_step),
                   "The output_step callbacks, set or unset,");
      });
    check_same(grid,
               text(resumed.step, ' ', resumed.vectors.size(), ' ',
                    boost::hash_value(resumed.times)),
               "The data of resume()");
  }

  void
  check_step_count(const Settings &settings,
                   const Problem &problem,
                   const Grid &grid)
  {
    // The watch for feedback keeps readings, and a long memory its weights.
    const std::size_t n_numbers =
      1 + (problem.has_listeners() ? 1 + 3 * problem.sources.size() : 0) +
      (settings.scheme.family() == Scheme::Family::caputo ? 8 : 0);
    const double bytes =
      grid.max(static_cast<double>(sizeof(double) * n_numbers)) *
      settings.n_steps;
    // A small memory_limit is for the solvers to meet or refuse.
    constexpr double always_there = 1e8;
    require(bytes <= always_there ||
              bytes <= static_cast<double>(std::max(
                         memory_limit(settings, grid), memory_limit({}, grid))),
            "A run of ", settings.n_steps, " steps keeps ",
            std::ceil(bytes / 1e9),
            " GB for them alone, more than memory_limit allows. Take fewer "
            "steps in each solve().");
  }

  std::size_t
  memory_beside_laws(const Settings &settings,
                     const Problem &problem,
                     const Grid &grid)
  {
    const auto bytes = static_cast<std::size_t>(
      grid.max(static_cast<double>(law_bytes(problem))));
    if (bytes == 0)
      return settings.memory_limit;
    const std::size_t limit = memory_limit(settings, grid);
    require(bytes < limit, "The tables of the laws take ", bytes,
            " bytes in each process, and memory_limit allows ", limit,
            ". Raise memory_limit, or use more ranks.");
    return limit - bytes;
  }

  void
  check_settings(const SolverSettings &s, const Grid &grid)
  {
    grid.together(
      [&]
      {
        check_ranges(s);
        check_backend(s.backend);
      });
    Settings all;
    static_cast<SolverSettings &>(all) = s;
    check_agreement(all, grid);
  }

  void
  check_settings(const Settings &s, const Grid &grid)
  {
    grid.together(
      [&]
      {
        check_ranges(s);
        check_backend(s.backend);
        check_run(s);
      });
    check_agreement(s, grid);
  }
} // namespace ParaDiag::internal
