#include "run/output/step_forms.h"

#include "base/linalg/dense.h"
#include "linear/verification/judge.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t velocities_at_once = 8;

    /// What @p of_step makes of the step before this time rank's share of the
    /// @p window.
    Matrix
    before_share(const SolvedWindow &window,
                 const std::function<Matrix(std::size_t)> &of_step)
    {
      const Communicator &time = window.grid.time;
      Matrix own;
      for (unsigned int p = 0; p < time.size(); ++p)
        if (Matrix x = of_step(
              window.first + share_of(window.n_steps(), p, time.size()).first);
            p == time.rank())
          own = std::move(x);
      return own;
    }

    /// Velocities by Newmark's updates, through every step after the @p first,
    /// which has the state @p u and this @p motion.
    void
    form_by_kinematics(const SolvedWindow &window,
                       const Kinematics &kinematics,
                       const std::size_t first,
                       Matrix u,
                       Matrix motion,
                       const std::vector<std::size_t> &wanted,
                       const double loss,
                       const StepReceiver &receive)
    {
      std::vector<std::size_t> steps(wanted.empty() ? 0 :
                                                      wanted.back() - first);
      std::iota(steps.begin(), steps.end(), first + 1);
      window.reconstruct(
        steps, loss,
        [&](const std::size_t step, const ConstView next)
        {
          kinematics.advance(difference(next, u), motion);
          copy(next, u);
          if (std::binary_search(wanted.begin(), wanted.end(), step))
            receive(step, next, motion.columns(0, 1));
        });
    }

    /// Velocities from the two ends of their steps, several at a time. The
    /// step @p first has the state @p u.
    void
    form_by_solves(const SolvedWindow &window,
                   VelocityStep &velocity,
                   const std::size_t first,
                   const ConstView u,
                   const std::vector<std::size_t> &wanted,
                   const double loss,
                   const StepReceiver &receive)
    {
      std::vector<std::size_t> steps;
      for (const std::size_t step : wanted)
      {
        if (step - 1 > (steps.empty() ? first : steps.back()))
          steps.push_back(step - 1);
        steps.push_back(step);
      }
      std::vector<std::size_t> waiting;
      Matrix old_u = padded(u, u.n_rows, velocities_at_once);
      Matrix new_u(u.n_rows, velocities_at_once);
      const auto take = [&](const std::size_t step, const ConstView next)
      {
        if (std::binary_search(wanted.begin(), wanted.end(), step))
        {
          copy(next, new_u.columns(waiting.size(), 1));
          waiting.push_back(step);
        }
        if (waiting.size() == velocities_at_once || step == wanted.back())
        {
          const Matrix v =
            velocity.velocities(waiting, old_u.columns(0, waiting.size()),
                                new_u.columns(0, waiting.size()));
          for (std::size_t j = 0; j < waiting.size(); ++j)
            receive(waiting[j], new_u.columns(j, 1), v.columns(j, 1));
          waiting.clear();
        }
        copy(next, old_u.columns(waiting.size(), 1));
      };
      window.reconstruct(steps, loss, take);
    }
  } // namespace

  void
  form_steps(const RunContext &run,
             const SolvedWindow &window,
             const History &history,
             VelocityStep *const velocity,
             const std::vector<std::size_t> &steps,
             const StepReceiver &receive)
  {
    double loss = delivery_loss * run.settings.tolerance;
    if (velocity == nullptr)
    {
      window.reconstruct(steps, loss,
                         [&](const std::size_t step, const ConstView u)
                         { receive(step, u, {}); });
      return;
    }

    // A velocity is a difference over one step.
    loss /= run.settings.n_steps;
    const std::size_t first =
      window.first + run.grid.mine(window.n_steps()).first;
    const Matrix start = history.full_state(0);
    Matrix u = before_share(window,
                            [&](const std::size_t step) {
                              return step > window.first ?
                                       window.full_state(step) :
                                       start.clone();
                            });
    if (!velocity->rule.carries_acceleration)
      form_by_solves(window, *velocity, first, u, steps, loss, receive);
    else
      form_by_kinematics(window, velocity->rule, first, std::move(u),
                         before_share(window,
                                      [&](const std::size_t step) {
                                        return window.motion_after(
                                          step, start, velocity->rule);
                                      }),
                         steps, loss, receive);
  }
} // namespace ParaDiag::internal
