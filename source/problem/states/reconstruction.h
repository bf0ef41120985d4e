#pragma once

#include "problem/unknowns/dof_map.h"

namespace ParaDiag::internal
{
  /// Forms chosen steps of a window's solution, dense or in factors, as the
  /// user's vectors start + C x, where C adds the constrained unknowns.
  struct Reconstruction
  {
    /// Hands the steps at the #positions to #take. Each is the last of @p
    /// stride columns. A dense solution starts at the position @p first_held.
    void
    form(const Solution &solution,
         std::size_t stride,
         std::size_t first_held) const;

    const DofMap &dofs;

    /// The full vector that is added to every step.
    const ConstView start;
    const std::vector<std::size_t> &positions;

    /// The error that forming may add, relative to the scale of the promise.
    const double loss;

    /// Is given a few steps at a time, from that of positions[first] on, and
    /// may change them. It runs on the calling thread, while others form the
    /// next.
    const std::function<void(std::size_t first, View u)> take;

    /// The most steps that one product forms.
    const std::size_t slab_width = 8;

  private:
    void
    expand(const LowRank &factors, double scale, std::size_t stride) const;

    /// The steps basis * y, from number @p first on, formed in @p slabs.
    void
    form_product(std::size_t first,
                 ConstView basis,
                 ConstView y,
                 View slabs) const;
  };
} // namespace ParaDiag::internal
