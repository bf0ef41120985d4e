#include "linear/paper/pole_sequence.h"

#include "base/parallel/threads.h"
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Zero and infinity, moved just enough that no matrix is singular.
    std::vector<ShiftPair>
    extended_krylov(const WindowOperator &lhs,
                    const Interval spectrum,
                    const Interval disc)
    {
      const Symbol &weights = lhs.equation.stiffness;
      const bool can_invert_in_time =
        weights.n_stages() == 1 && weights.n_lags() == 0;
      return {{disc.lower + std::max(0., -2 * spectrum.lower), 0},
              {lhs.pencil.properties().definite_mass ? infinity : disc.upper,
               can_invert_in_time ? infinity : std::abs(spectrum.upper)}};
    }
  } // namespace

  Interval
  time_disc(const WindowEquation &equation, const std::size_t n_steps)
  {
    // The numerical range of the shift matrix is the disc of this radius.
    const double radius =
      std::max(0.5, std::cos(pi / static_cast<double>(n_steps + 1)));
    const double scale = equation.mass.norm() / equation.stiffness.norm();
    const double lower =
      std::clamp(equation.rates(radius).front(), 1e-12 * scale, 1e12 * scale);
    return {lower,
            std::clamp(equation.rates(-radius).front(), lower, 1e12 * scale)};
  }

  PoleSequence::PoleSequence(const CorrectionEquation &equation,
                             const double reduction)
    : lhs(equation.residual.estimator->lhs)
    , family(equation.settings.shifts)
    , problem(equation.spectrum,
              time_disc(lhs.equation, equation.window.n_steps))
  {
    const SolverSettings &settings = equation.settings;
    const std::size_t n_steps = equation.window.n_steps;
    for (std::size_t i = 0; i < settings.space_shifts.size(); ++i)
      cycle.push_back({settings.space_shifts[i], settings.time_shifts[i]});
    if (!cycle.empty())
      return;

    switch (family)
    {
      case Shifts::automatic:
        if (lhs.equation.is_second_order)
        {
          // The two sets overlap along the frequencies of the waves, and no
          // pole separates them.
          const double shift = 1 / natural_sigma(lhs.equation, n_steps);
          cycle = {{shift, shift}};
          break;
        }
        [[fallthrough]];
      case Shifts::zolotarev_cyclic:
        cycle = problem.zolotarev(settings.n_cyclic_shifts);
        break;
      case Shifts::two_discs:
        cycle = {problem.two_discs()};
        break;
      case Shifts::zolotarev:
      {
        unsigned int degree = 1;
        while (problem.zolotarev_bound(degree) > std::max(reduction, epsilon))
          ++degree;
        cycle = problem.zolotarev(degree);
        break;
      }
      case Shifts::extended_krylov:
        alternates = true;
        cycle = extended_krylov(lhs, equation.spectrum,
                                time_disc(lhs.equation, n_steps));
        break;
      case Shifts::equidistributed:
      case Shifts::adaptive:
        break;
    }
  }

  std::vector<ShiftPair>
  PoleSequence::next(const Arnoldi *const in_space,
                     const Arnoldi *const in_time)
  {
    const std::size_t first = used.size();
    if (!cycle.empty())
      for (std::size_t i = 0; i < std::min(batch_size, cycle.size()); ++i)
        used.push_back(cycle[used.size() % cycle.size()]);
    else if (family == Shifts::equidistributed)
      for (std::size_t i = 0; i < batch_size; ++i)
        used.push_back(problem.equidistributed(used.size()));
    else
      used.push_back(problem.adaptive(in_space->ritz_values(),
                                      in_time->ritz_values(), used));
    return {used.data() + first, used.data() + used.size()};
  }

  std::vector<std::optional<ShiftedSolver>>
  factorize_poles(SolverCache &cache,
                  const Grid &grid,
                  const std::vector<ShiftPair> &pairs,
                  double ShiftPair::*const side,
                  const Retention retention)
  {
    std::vector<std::optional<ShiftedSolver>> solvers(pairs.size());
    const Range mine = grid.mine(pairs.size());
    parallel_for(
      mine.count,
      [&](const std::size_t task)
      {
        const double shift = pairs[mine.first + task].*side;
        solvers[mine.first + task] = std::isinf(shift) ?
                                       cache.get(1, 0, retention) :
                                       cache.get(shift, 1, retention);
      },
      cache.thread_safe);
    return solvers;
  }
} // namespace ParaDiag::internal
