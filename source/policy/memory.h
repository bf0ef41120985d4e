#pragma once

#include "methods/methods.h"
#include "policy/workspace.h"

namespace ParaDiag::internal
{
  struct RunShape
  {
    std::size_t n_steps = 0;

    /// The first of them, which another rule takes.
    std::size_t n_start_steps = 0;

    /// 0 leaves it to the library.
    std::size_t steps_per_window = 0;
    std::size_t n_boundary_values = 0;

    /// Of earlier runs, which a long memory holds.
    std::size_t n_earlier_steps = 0;

    /// Whether the equation is of second order, in whatever form.
    bool has_waves = false;

    /// If not 0, the pencil stands for the problem only so many steps far: no
    /// window is longer, and no growth is followed further.
    std::size_t horizon = 0;

    /// As in Plan.
    bool has_forces = false;

    std::size_t
    n_followed_steps() const
    {
      return horizon > 0 ? std::min(horizon, n_steps) : n_steps;
    }
  };

  /// SolverSettings::memory_limit, or its default. Collective.
  std::size_t
  memory_limit(const SolverSettings &settings, const Grid &grid);

  /// Divides memory_limit among windows, bases and factorisations. The same on
  /// all ranks.
  class MemoryBudget
  {
  public:
    MemoryBudget(const Workspace &workspace,
                 const SolverSettings &settings,
                 const WindowEquation &equation,
                 const RunShape &run);

    struct Grant
    {
      Plan plan;

      /// How many real factorisations may be kept; a complex one counts twice.
      std::size_t n_factorizations = 0;

      /// The least memory with which the method would run.
      double bytes_needed = 0;
      bool fits = false;
    };

    Grant
    grant(Method method) const;

    /// Whether a window of this @p length can be compared with plain steps.
    bool
    can_compare(std::size_t length) const;

    /// grant(), or InvalidInput with the figure needed.
    Grant
    demand(Method method) const;

  private:
    /// What a method holds at once: real factorisations, vectors, and copies of
    /// a dense window.
    struct Footprint
    {
      double n_factorizations = 0;
      double n_vectors = 0;
      double n_windows = 0;
      bool has_basis = false;
    };

    Footprint
    footprint(Method method) const;
    Grant
    divide(Method method, double set_aside) const;

    const Workspace &workspace;
    const SolverSettings &settings;
    const WindowEquation &equation;
    const std::size_t n_steps;
    const std::size_t steps_per_window;
    const std::size_t horizon;
    const std::size_t n_earlier_steps;
    const double n_boundary_values;
    const double limit;
    const double cluster_width, n_threads;
  };
} // namespace ParaDiag::internal
