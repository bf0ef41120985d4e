#include "run/forward/delivery.h"

#include "base/linalg/dense.h"
#include "linear/verification/judge.h"
#include "problem/states/reconstruction.h"

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t velocities_at_once = 8;
  } // namespace

  Delivery::Delivery(const Settings &settings,
                     const Problem &problem,
                     const DofMap &dofs,
                     const Forcing &forcing,
                     const Grid &grid,
                     FeedbackWatch &watch)
    : settings(settings)
    , problem(problem)
    , dofs(dofs)
    , forcing(forcing)
    , grid(grid)
    , watch(watch)
    , old_states(dofs.n_full(), problem.output_motion ? velocities_at_once : 0)
    , new_states(old_states.n_rows(), old_states.n_columns())
  {
  }

  bool
  Delivery::is_wanted(const std::size_t step) const
  {
    return (problem.is_wanted ? problem.is_wanted(step) :
                                step % settings.output_interval == 0) &&
           step < settings.n_steps;
  }

  void
  Delivery::deliver(const Solution &solution,
                    const History &history,
                    const ConstView boundary_values,
                    const std::size_t n_stages,
                    VelocityStep *const velocity)
  {
    if (!problem.output_step && !problem.output_motion)
      return;
    const bool has_motion = static_cast<bool>(problem.output_motion);
    const std::size_t first_step = history.n_steps() + 1;
    const Range mine = grid.mine(boundary_values.n_columns);
    const auto precedes = [&](const std::size_t k) {
      return has_motion && k + 1 < mine.end() && is_wanted(first_step + k + 1);
    };
    std::vector<std::size_t> positions;
    for (std::size_t k = mine.first; k < mine.end(); ++k)
      if (is_wanted(first_step + k) || precedes(k))
        positions.push_back(k);
    if (has_motion)
      copy(state_before_share(solution, history, boundary_values, n_stages),
           old_states.columns(0, 1));

    const auto take_step = [&](const std::size_t k, const View u)
    {
      dofs.add_lift(boundary_values.columns(k, 1), u);
      if (!has_motion)
      {
        hand_over(first_step + k, u, {});
        return;
      }
      if (is_wanted(first_step + k))
      {
        copy(u, new_states.columns(waiting.size(), 1));
        waiting.push_back(first_step + k);
      }
      if (waiting.size() == velocities_at_once)
        flush(velocity);
      copy(u, old_states.columns(waiting.size(), 1));
    };
    const auto take = [&](const std::size_t first, const View u)
    {
      for (std::size_t j = 0; j < u.n_columns; ++j)
        take_step(positions[first + j], u.columns(j, 1));
    };
    // A velocity is a difference over one step.
    const double loss =
      delivery_loss * settings.tolerance / (has_motion ? settings.n_steps : 1);
    const Matrix start = dofs.prolonged(history.state);
    Expansion{dofs, start, positions, loss, take}.form(solution, n_stages,
                                                       mine.first);
    flush(velocity);
  }

  Matrix
  Delivery::state_before_share(const Solution &solution,
                               const History &history,
                               const ConstView boundary_values,
                               const std::size_t n_stages) const
  {
    const std::size_t n_steps = boundary_values.n_columns;
    Matrix u = history.full_state(0);
    for (unsigned int p = 1; p < grid.time.size(); ++p)
      if (const std::size_t first =
            share_of(n_steps, p, grid.time.size()).first;
          first > 0)
      {
        Matrix x = states_at(grid, solution, n_stages, n_steps, {first - 1, 1});
        if (p != grid.time.rank())
          continue;
        add(1, history.state, x);
        u = dofs.prolonged(x);
        dofs.add_lift(boundary_values.columns(first - 1, 1), u);
      }
    return u;
  }

  void
  Delivery::flush(VelocityStep *const velocity)
  {
    const std::vector<std::size_t> steps = std::exchange(waiting, {});
    if (steps.empty())
      return;
    const Matrix v =
      velocity->velocities(steps, old_states.columns(0, steps.size()),
                           new_states.columns(0, steps.size()));
    for (std::size_t j = 0; j < steps.size(); ++j)
      hand_over(steps[j], new_states.columns(j, 1), v.columns(j, 1));
  }

  void
  Delivery::deliver_last(const ConstView u, const ConstView v) const
  {
    if (grid.time.rank() + 1 == grid.time.size())
      hand_over(settings.n_steps, u, v);
  }

  void
  Delivery::hand_over(const std::size_t step,
                      const ConstView u,
                      const ConstView v) const
  {
    output(problem, grid.space, forcing.time(step), step, u, v);
    grid.space.together(
      [&] { watch.after_output(step, settings.output_interval); });
  }

  void
  output(const Problem &problem,
         const Communicator &space,
         const double time,
         const std::size_t step,
         const ConstView u,
         const ConstView v)
  {
    const auto number = static_cast<unsigned int>(step);
    if (problem.output_step)
      space.together([&] { problem.output_step(time, u.data, number); });
    if (problem.output_motion)
      space.together([&]
                     { problem.output_motion(time, u.data, v.data, number); });
  }
} // namespace ParaDiag::internal
