#pragma once

#include "problem/dof_map.h"

namespace ParaDiag::internal
{
  /// Forms some steps of a window as full vectors C x.
  struct Expansion
  {
    /// Hands the steps at the #positions to #take. With a dense solution they
    /// must be this time rank's.
    void
    form(const Solution &solution,
         std::size_t n_stages,
         std::size_t n_steps) const;

    const DofMap &dofs;
    const Grid &grid;

    /// C times the state before the window.
    const ConstView start;
    const std::vector<std::size_t> &positions;

    /// The error that forming may add, relative to the scale of the promise.
    const double loss;

    /// Is given each step in turn, on the calling thread, and may change it.
    const std::function<void(std::size_t position, View u)> take;

  private:
    void
    expand(const LowRank &factors, double scale, std::size_t n_stages) const;

    /// The steps basis * y, from number @p first on, formed in @p slabs.
    void
    form_product(std::size_t first,
                 ConstView basis,
                 ConstView y,
                 View slabs) const;
  };
} // namespace ParaDiag::internal
