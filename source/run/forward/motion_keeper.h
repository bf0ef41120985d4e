#pragma once

#include "run/forward/segment.h"
#include "run/output/probes.h"

namespace ParaDiag::internal
{
  /**
   * Keeps History::motion for a second-order run, whose windows hold
   * displacements alone. Generalised-alpha carries it through every window by
   * Newmark's updates. The other schemes solve for their velocity where a
   * segment ends, and carry it only for the probes. In a first-order run there
   * is nothing to keep. All functions are collective.
   */
  class MotionKeeper
  {
  public:
    /// @p v is the initial velocity.
    MotionKeeper(const RunContext &run,
                 const SegmentPlanner &planner,
                 const Probes &probes,
                 ConstView v);

    /// What is known of the motion at the start.
    Matrix
    initial() const;

    /// The load of the start step that follows the @p history in a @p segment.
    Matrix
    first_load(History &history, const Segment &segment) const;

    /// Appends a @p window of that segment to the history.
    void
    append(SolvedWindow window, History &history, const Segment &segment) const;

    /// Prepares the history, which has reached the end of the segment, for
    /// steps of another size.
    void
    end_segment(History &history, const Segment &segment);

    /// The velocity of the last step. The @p segment may be any, or null.
    Matrix
    velocity(const History &history, const Segment *segment);

    /// Adds what the scheme needs beside that velocity to the data of a @p
    /// restart from the last step.
    void
    add_to(Restart &restart,
           const History &history,
           const Segment *segment) const;

    /// Whether the velocity has had to be solved for with a singular M.
    bool has_found_massless_unknowns = false;

  private:
    /// Has the @p action work with the VelocityStep of the @p step.
    void
    with_step(std::size_t step,
              const Segment *segment,
              const std::function<void(VelocityStep &)> &action) const;

    const RunContext &run;
    const SegmentPlanner &planner;
    const ConstView v;
    const std::optional<VelocityRule> &rule = planner.typical.velocity;

    /// Whether the motion is carried through the windows.
    const bool is_carried;
  };
} // namespace ParaDiag::internal
