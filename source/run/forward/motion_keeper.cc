#include "run/forward/motion_keeper.h"

#include "base/linalg/dense.h"
#include "run/context/restart.h"

namespace ParaDiag::internal
{
  MotionKeeper::MotionKeeper(const RunContext &run,
                             const SegmentPlanner &planner,
                             const Probes &probes,
                             const ConstView v)
    : run(run)
    , planner(planner)
    , v(v)
    , is_carried(rule &&
                 (rule->carries_acceleration || probes.follow_motion(*rule)))
  {
  }

  Matrix
  MotionKeeper::initial() const
  {
    return rule && rule->carries_acceleration && run.past.resumed ?
             side_by_side(v, run.past.resumed->vectors) :
             Matrix(v);
  }

  Matrix
  MotionKeeper::first_load(History &history, const Segment &segment) const
  {
    const Phase phase(run.clock, &Report::Times::stepping);
    const std::size_t n = history.n_steps();
    const Matrix u = history.full_state(0);
    if (is_carried && history.motion.n_columns() == 1)
      history.motion =
        side_by_side(history.motion,
                     segment.velocity->accelerations({n}, u, history.motion));
    Matrix load = segment.velocity->first_load(n + 1, u, history.motion);
    if (const std::optional<Restart> &resumed = run.past.resumed;
        n == 0 && resumed && resumed->times.size() == 2 &&
        segment.velocity->has_start_defect() &&
        are_alike(resumed->times[1] - resumed->times[0],
                  segment.rules.step_size, segment.rules.step_size,
                  resumed->times[1]))
      add(1, segment.velocity->defect_load(u, v, resumed->vectors), load);
    return load;
  }

  void
  MotionKeeper::append(SolvedWindow window,
                       History &history,
                       const Segment &segment) const
  {
    Matrix motion = is_carried ?
                      window.motion_after(window.end, history.full_state(0),
                                          *segment.rules.velocity) :
                      Matrix();
    history.append(std::move(window));
    history.motion = std::move(motion);
  }

  void
  MotionKeeper::end_segment(History &history, const Segment &segment)
  {
    const Phase phase(run.clock, &Report::Times::stepping);
    if (rule && !rule->carries_acceleration)
      history.motion = velocity(history, &segment);
  }

  Matrix
  MotionKeeper::velocity(const History &history, const Segment *const segment)
  {
    const std::size_t n = history.n_steps();
    if (!rule)
      return {run.dofs.n_full(), 0};
    if (n == 0 || rule->carries_acceleration)
      return Matrix(history.motion.columns(0, 1));

    Matrix result;
    with_step(n, segment,
              [&](VelocityStep &step)
              {
                const ConstView before =
                  history.recent.columns(history.recent.n_columns() - 2, 1);
                result =
                  step.by_solves({n}, history.full_state(1),
                                 history.full_state(0), scaled(-1, before));
                has_found_massless_unknowns =
                  step.has_found_massless_unknowns();
              });
    return result;
  }

  void
  MotionKeeper::add_to(Restart &restart,
                       const History &history,
                       const Segment *const segment) const
  {
    const std::size_t n = history.n_steps();
    if (!rule || n == 0)
      return;
    if (rule->carries_acceleration)
    {
      restart.vectors = Matrix(history.motion.columns(1, 1));
      return;
    }
    with_step(
      n, segment,
      [&](VelocityStep &step)
      {
        if (!step.has_start_defect())
          return;
        restart.vectors =
          step.start_defect(n, history.full_state(1), history.full_state(0));
        restart.times.insert(restart.times.begin(), run.forcing.time(n - 1));
      });
  }

  void
  MotionKeeper::with_step(
    const std::size_t step,
    const Segment *const segment,
    const std::function<void(VelocityStep &)> &action) const
  {
    if (segment != nullptr && segment->first < step && step <= segment->end)
    {
      action(*segment->velocity);
      return;
    }
    // An interruption has come between two segments.
    const SchemeRules rules =
      make_rules(run.settings, planner.steps.after(step - 1).step_size, 0);
    const WindowOperator lhs = run.lhs_of(rules.main.equation);
    VelocityStep own(*rules.velocity, run.extra, lhs, run.kept.viscous);
    action(own);
  }
} // namespace ParaDiag::internal
