#pragma once

#include <cstddef>
#include <functional>

namespace ParaDiag::internal
{
  /// Describes consecutive steps to the code that chooses and sizes their
  /// solvers: how many they are, and of what kind of problem.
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

    /// The steps of the whole run, of which these may be a part.
    std::size_t n_run_steps = n_steps;

    /// If steps of another size follow: by how much errors may grow in those.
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

    /// Whether errors may grow in a way that nothing follows, so that iterative
    /// solves have to be as exact as direct ones.
    bool needs_exact_solves = false;

    /// Whether a linear run takes plain steps, whatever method is named.
    bool needs_plain_steps = false;
  };
} // namespace ParaDiag::internal
