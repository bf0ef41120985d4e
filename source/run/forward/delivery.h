#pragma once

#include "problem/second_order/velocity.h"
#include "problem/states/history.h"
#include "run/forward/feedback.h"

namespace ParaDiag::internal
{
  /// Hands the steps that were asked for to output_step and output_motion.
  class Delivery
  {
  public:
    Delivery(const Settings &settings,
             const Problem &problem,
             const DofMap &dofs,
             const Forcing &forcing,
             const Grid &grid,
             FeedbackWatch &watch);

    /// This time rank's share of the window that follows the @p history,
    /// without the last step of the run. @p velocity is null in a first-order
    /// run.
    void
    deliver(const Solution &solution,
            const History &history,
            ConstView boundary_values,
            std::size_t n_stages,
            VelocityStep *velocity);

    /// The last step, on the last time rank, exactly as solve() returns it.
    void
    deliver_last(ConstView u, ConstView v) const;

  private:
    bool
    is_wanted(std::size_t step) const;

    /// The full state before this time rank's share of a window. Collective.
    Matrix
    state_before_share(const Solution &solution,
                       const History &history,
                       ConstView boundary_values,
                       std::size_t n_stages) const;

    /// Delivers the steps that wait for their velocities.
    void
    flush(VelocityStep *velocity);

    void
    hand_over(std::size_t step, ConstView u, ConstView v) const;

    const Settings &settings;
    const Problem &problem;
    const DofMap &dofs;
    const Forcing &forcing;
    const Grid &grid;
    FeedbackWatch &watch;

    /// With the states at their two ends, so that their velocities are solved
    /// together.
    std::vector<std::size_t> waiting;
    Matrix old_states, new_states;
  };

  /// Calls output_step and output_motion, as far as they are set. Collective.
  void
  output(const Problem &problem,
         const Communicator &space,
         double time,
         std::size_t step,
         ConstView u,
         ConstView v);
} // namespace ParaDiag::internal
