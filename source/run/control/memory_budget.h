#pragma once

#include "linear/solver/linear_method.h"

namespace ParaDiag::internal
{
  /// The steps that one list of solvers is for.
  struct RunShape
  {
    std::size_t n_steps = 0;

    /// The first steps, which another rule takes.
    std::size_t n_start_steps = 0;

    /// The length of a window; 0 leaves it to the library.
    std::size_t steps_per_window = 0;
    std::size_t n_boundary_values = 0;

    /// The steps of earlier runs that a long memory holds.
    std::size_t n_earlier_steps = 0;

    /// Whether the equation is of second order, in whatever form.
    bool has_waves = false;

    /// If not 0, the pencil stands for the problem only so many steps far: no
    /// window is longer, and no growth is followed further.
    std::size_t horizon = 0;

    /// Whether there is a nonlinear term or a varying matrix.
    bool has_extra_terms = false;

    /// Outlook::n_steps and Outlook::later_growth.
    std::size_t n_run_steps = n_steps;
    std::function<double()> later_growth{};

    /// The number of different step sizes.
    std::size_t n_sizes = 1;

    /// Whether this is one step of a multistep scheme that looks back over
    /// steps of another size.
    bool is_junction = false;

    /// Whether these are all steps of a solve, but for its start steps.
    bool is_whole_run = false;

    /// Whether every time rank gets all steps of a dense window in the end.
    bool gathers_windows = false;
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
    Grant
    divide(const Needs &needs, double set_aside) const;

    const Workspace &workspace;
    const SolverSettings &settings;
    const WindowEquation &equation;
    const std::size_t n_steps;
    const std::size_t steps_per_window;
    const std::size_t horizon;
    const std::size_t n_earlier_steps;
    const bool has_extra_terms, gathers_windows;
    const double n_boundary_values;
    const double limit;
    const double cluster_width, n_threads;
  };
} // namespace ParaDiag::internal
