#include "run/control/forecaster.h"

#include "base/parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A basis and its verification cost at least this many solves.
    constexpr std::size_t fewest_solves = 128;

    /// On so few unknowns, a step costs less than its share of the projected
    /// problems and their checks, however long the run.
    constexpr std::size_t few_unknowns = 128;

    /// Waves need vectors for every wavelength that they travel, and finding
    /// out that there are too many costs some fifty solves.
    constexpr std::size_t wave_factor = 3;

    /// Ev-Int is not considered on fewer threads and time ranks.
    constexpr double fewest_workers = 16;

    /// The solves of a plain step with ExtraTerms, and a basis that is cheap
    /// however short its window.
    constexpr std::size_t solves_per_iterated_step = 3;
    constexpr std::size_t small_basis = 384;
  } // namespace

  bool
  Forecaster::can_pay_for_basis(const std::size_t n_steps) const
  {
    return n_steps * lhs.equation.n_stages() >=
           fewest_solves * (run.has_waves ? wave_factor : 1);
  }

  bool
  Forecaster::are_steps_trivial(const std::size_t n_unknowns)
  {
    return n_unknowns <= few_unknowns;
  }

  std::size_t
  Forecaster::n_equal_steps() const
  {
    return run.n_steps +
           static_cast<std::size_t>(costs.factorization / CostModel::step) *
             (run.n_sizes - 1);
  }

  bool
  Forecaster::does_interpolation_win(const std::size_t n_steps) const
  {
    return n_steps > 0 &&
           interpolation_forecast(n_steps) < stepping_forecast(n_steps);
  }

  EffortLimit
  Forecaster::with_rank_limit(const std::size_t length) const
  {
    std::size_t rank = 0;
    while (costs.basis(rank + 1, length * lhs.equation.n_stages()) <=
           stepping_forecast(length))
      ++rank;

    return {rank, true};
  }

  EffortLimit
  Forecaster::against_stepping(const std::size_t n_steps,
                               const std::size_t length,
                               const bool may_interpolate)
  {
    EffortLimit effort_limit = with_rank_limit(length);
    effort_limit.keeps_load = true;
    forecast.reset();
    effort_limit.allows_basis =
      [this, n_steps, may_interpolate](const EffortLimit::Progress &basis)
    {
      const double work = costs.work(*lhs.solvers.counts);
      if (!forecast || basis.dimension == 0)
      {
        // The sums over a long memory cost about as much again as the solves.
        forecast.emplace(std::min(
          stepping_forecast(n_steps) * (lhs.equation.has_long_memory ? 2 : 1),
          may_interpolate ? interpolation_forecast(n_steps) : infinity));
        work_before = work;
      }

      return !lhs.grid.all(!forecast->is_worth_continuing(
        lhs.grid.max(work - work_before), basis.dimension, basis.rank,
        basis.residual, basis.goal));
    };
    return effort_limit;
  }

  EffortLimit
  Forecaster::within_work_limit(const std::size_t n_steps) const
  {
    const std::size_t n_columns = n_steps * lhs.equation.n_stages();
    EffortLimit effort_limit;
    effort_limit.allows_basis =
      [this, n_columns](const EffortLimit::Progress &basis)
    {
      // The smaller problems before this one add a third.
      return basis.op.is_self_adjoint() ||
             costs.projected_problem(basis.dimension, n_columns, false) * 4 /
                 3 <=
               costs.circulant_rounds(n_columns);
    };
    return effort_limit;
  }

  EffortLimit
  Forecaster::against_counted_steps(const std::size_t n_steps) const
  {
    const std::size_t most_vectors =
      std::max(small_basis,
               solves_per_iterated_step * n_steps * lhs.equation.n_stages());
    EffortLimit effort_limit;
    effort_limit.allows_basis =
      [most_vectors](const EffortLimit::Progress &basis)
    { return basis.dimension <= most_vectors; };
    return effort_limit;
  }

  EffortLimit
  Forecaster::within(IterationBudget &budget,
                     const std::size_t n_steps,
                     const std::size_t length) const
  {
    EffortLimit effort_limit = with_rank_limit(length);
    effort_limit.allows_iteration = [&budget, n_steps](const double n_rounds)
    { return budget.allows_rounds(n_steps, n_rounds); };
    effort_limit.allows_basis =
      [&budget, n_steps,
       is_small = against_counted_steps(n_steps).allows_basis](
        const EffortLimit::Progress &basis)
    { return is_small(basis) && budget.allows_more(n_steps); };
    return effort_limit;
  }

  double
  Forecaster::stepping_forecast(const std::size_t n_steps) const
  {
    return CostModel::step *
           static_cast<double>(n_steps * lhs.equation.n_stages());
  }

  double
  Forecaster::interpolation_forecast(const std::size_t n_steps) const
  {
    const double n_workers =
      lhs.grid.min(lhs.solvers.thread_safe ? available_threads() : 1) *
      lhs.grid.time.size();
    if (n_workers < fewest_workers)
      return infinity;
    return costs.interpolation(n_steps, lhs.equation.n_stages(),
                               static_cast<std::size_t>(n_workers));
  }
} // namespace ParaDiag::internal
