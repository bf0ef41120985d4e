#pragma once

#include "problem/forcing.h"

namespace ParaDiag::internal
{
  /// In tolerances: what each of the two smaller bases of a few steps may lose.
  constexpr double delivery_loss = 2e-3;

  /// Forms the steps that were asked for, and no others, and hands them to
  /// output_step.
  class Delivery
  {
  public:
    const Settings &settings;
    const Problem &problem;
    const DofMap &dofs;
    const Forcing &forcing;
    const Grid &grid;

    /// This time rank's share of a window, whose first step is @p first_step,
    /// without the last step of the run.
    void
    deliver(const Solution &solution,
            ConstView start,
            ConstView boundary_values,
            std::size_t first_step,
            std::size_t n_stages) const;

    /// The last step, on the last time rank, exactly as solve() returns it.
    void
    deliver_last(ConstView u) const;

  private:
    /// The steps at the @p positions of a window.
    struct Selection
    {
      /// C times the state before the window.
      Matrix start;
      ConstView boundary_values;
      std::size_t first_step;
      std::vector<std::size_t> positions;
    };

    /// Adds the prescribed values to @p u, which is C x, and calls the
    /// callback.
    void
    hand_over(const Selection &steps, std::size_t index, View u) const;

    /// The same for the columns of basis * y, from @p first on, formed in @p
    /// slabs.
    void
    hand_over_product(const Selection &steps,
                      std::size_t first,
                      ConstView basis,
                      ConstView y,
                      View slabs) const;

    void
    expand(const LowRank &factors,
           double scale,
           std::size_t n_stages,
           const Selection &steps) const;
  };
} // namespace ParaDiag::internal
