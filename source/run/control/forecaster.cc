#include "run/control/forecaster.h"

#include "base/linalg/dense.h"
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

    /// A pattern of the forcing needs some six vectors, of two solves' worth
    /// each.
    constexpr std::size_t solves_per_pattern = 16;

    /// Ev-Int is not even timed on fewer threads and time ranks.
    constexpr double fewest_workers = 16;

    /// A step by an iterative solver gains about as many digits as this, from
    /// its first guess.
    constexpr double typical_accuracy = 1e-4;

    /// An iteration may take this much longer than plain steps before it is
    /// given up.
    constexpr double most_time_over_steps = 1.5;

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
    return !given_costs && n_unknowns <= few_unknowns;
  }

  std::size_t
  Forecaster::n_equal_steps() const
  {
    constexpr std::size_t solves_per_factorization = 25;
    return run.n_steps + solves_per_factorization * (run.n_sizes - 1);
  }

  bool
  Forecaster::does_interpolation_win(const std::size_t n_steps)
  {
    const double seconds =
      n_steps > 0 ? interpolation_forecast(n_steps) : infinity;
    return std::isfinite(seconds) &&
           seconds <
             stepping_seconds(costs(nullptr), n_steps, lhs.equation.n_stages());
  }

  EffortLimit
  Forecaster::with_rank_limit(const std::size_t length) const
  {
    return {length * lhs.equation.n_stages() / solves_per_pattern, true};
  }

  EffortLimit
  Forecaster::against_stepping(const std::size_t n_steps,
                               const std::size_t length,
                               const bool may_interpolate)
  {
    EffortLimit effort_limit = with_rank_limit(length);
    forecast.reset();
    effort_limit.allows_basis =
      [this, n_steps, may_interpolate](const EffortLimit::Progress &basis)
    {
      if (!forecast || basis.dimension == 0)
      {
        // The sums over a long memory cost about as much again as the solves.
        const double stepping =
          stepping_seconds(costs(&basis.op), n_steps, lhs.equation.n_stages()) *
          (lhs.equation.has_long_memory ? 2 : 1);
        forecast.emplace(std::min(stepping, may_interpolate ?
                                              interpolation_forecast(n_steps) :
                                              infinity));
        basis_watch = {};
      }
      const double spent =
        given_costs ?
          given_costs->basis_vector * static_cast<double>(basis.dimension) :
          basis_watch.seconds();
      return !lhs.grid.all(!forecast->is_worth_continuing(
        spent, basis.dimension, basis.rank, basis.residual, basis.goal));
    };
    return effort_limit;
  }

  EffortLimit
  Forecaster::within_work_limit(const std::size_t n_steps) const
  {
    // Without symmetry, every projected step takes three dense products, at a
    // sixth of the speed of GEMM, and earlier attempts add a third.
    constexpr double operations_per_entry = 48;
    const std::size_t n_columns = n_steps * lhs.equation.n_stages();
    const double most_entries =
      workspace.work_limit(n_columns) /
      (operations_per_entry * static_cast<double>(n_columns));
    EffortLimit effort_limit;
    effort_limit.allows_basis =
      [most_entries](const EffortLimit::Progress &basis)
    {
      return basis.op.is_self_adjoint() ||
             static_cast<double>(basis.dimension * basis.dimension) <=
               most_entries;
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
  Forecaster::against_timed_steps(const std::size_t n_steps,
                                  const std::size_t length)
  {
    EffortLimit effort_limit = with_rank_limit(length);
    effort_limit.allows_iteration = [this, n_steps]
    { return time_over_steps(n_steps) <= most_time_over_steps; };
    effort_limit.allows_basis =
      [in_time = effort_limit.allows_iteration,
       is_small = against_counted_steps(n_steps).allows_basis](
        const EffortLimit::Progress &basis)
    { return is_small(basis) && in_time(); };
    return effort_limit;
  }

  // Without factorisations, which later windows share. If the costs are given,
  // the evaluations stand for the time.
  double
  Forecaster::seconds() const
  {
    const Report::Times &times = lhs.clock.times();
    return given_costs ?
             static_cast<double>(lhs.solvers.counts->n_evaluations) :
             times.total - times.factorization;
  }

  void
  Forecaster::start()
  {
    started = seconds();
  }

  void
  Forecaster::time_steps(const std::size_t n_steps)
  {
    step_seconds = std::min(step_seconds, lhs.grid.max(seconds() - started) /
                                            static_cast<double>(n_steps));
  }

  double
  Forecaster::time_over_steps(const std::size_t n_steps) const
  {
    return relative(lhs.grid.max(seconds() - started),
                    step_seconds * static_cast<double>(n_steps));
  }

  const UnitCosts &
  Forecaster::costs(const ShiftInvert *const op)
  {
    if (unit_costs)
      return *unit_costs;
    const Phase phase(lhs.clock, &Report::Times::factorization);
    const ShiftedSolver shifted =
      op != nullptr ? op->solver :
                      ShiftInvert(lhs.solvers, lhs.grid,
                                  natural_sigma(lhs.equation, run.n_steps))
                        .solver;
    Matrix x = random_matrix(lhs.pencil.local_size(), 1, 5);
    const Stopwatch watch;
    shifted.solve(x.view(), typical_accuracy);
    const double seconds = watch.seconds();
    return unit_costs.emplace(UnitCosts{
      lhs.grid.max(shifted.factorization_seconds()), lhs.grid.max(seconds)});
  }

  double
  Forecaster::interpolation_forecast(const std::size_t n_steps)
  {
    const double n_workers =
      lhs.grid.min(lhs.solvers.thread_safe ? available_threads() : 1) *
      lhs.grid.time.size();
    if (n_workers < fewest_workers)
      return infinity;
    return interpolation_seconds(costs(nullptr), n_steps,
                                 lhs.equation.n_stages(),
                                 static_cast<std::size_t>(n_workers));
  }
} // namespace ParaDiag::internal
