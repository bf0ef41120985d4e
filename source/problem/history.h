#pragma once

#include "problem/dof_map.h"

namespace ParaDiag::internal
{
  /// The states so far, as far as later steps need them.
  class History
  {
  public:
    /// @p u is the full initial state, and @p equation that of the main rule.
    History(const DofMap &dofs,
            const Grid &grid,
            ConstView u,
            const WindowEquation &equation,
            std::size_t n_steps);

    /// Adds the steps of a window whose steps have @p n_stages columns.
    void
    append(const Solution &solution, std::size_t n_steps, std::size_t n_stages);

    /// The steps taken.
    std::size_t
    n_steps() const
    {
      return n_taken;
    }

    /// The free part of the state @p back steps before the last.
    ConstView
    state(const std::size_t back = 0) const
    {
      return recent.columns(recent.n_columns() - 1 - back, 1);
    }

    /// The last few states after the initial one.
    ConstView
    recent_states() const
    {
      return recent;
    }

    /// With a long memory: all states after the initial one, by rows.
    ConstView
    all_states() const
    {
      return archive.columns(0, n_taken);
    }

    /// C^T M and C^T A times three full vectors.
    enum Vector : std::size_t
    {
      /// C x(t0)
      initial_state,
      /// u(t0) - C x(t0), for u(t0) is used as given.
      initial_lift,
      /// The inhomogeneities of the constraints.
      offset
    };
    Matrix mass_terms, stiffness_terms;

    Magnitude largest_state;

  private:
    const Grid &grid;
    const std::size_t n_total;
    const bool keeps_all;
    const std::size_t depth;
    std::size_t n_taken = 0;
    Matrix recent, archive;
  };
} // namespace ParaDiag::internal
