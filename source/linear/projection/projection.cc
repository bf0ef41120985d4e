#include "linear/projection/projection.h"

#include "base/linalg/dense.h"
#include "linear/projection/basis_extension.h"
#include "time/window/sketch.h"

#include <paradiag/exceptions.h>

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr double finest_compression = 16 * epsilon;

    /// Compression aims this far below what it may lose.
    constexpr double compression_margin = 10;

    /// The least that a pattern of the forcing needs.
    constexpr std::size_t vectors_per_pattern = 3;

    /// In tolerances: the cheap residual at which asking the judge first pays.
    constexpr double first_test = 30;

    /// The excess that leaves room for rounding and compression, and the one
    /// that the next test aims at, so that it will pass.
    constexpr double good_excess = 0.8;
    constexpr double aimed_excess = 0.6;

    /// A larger excess says little about how far there is to go.
    constexpr double largest_correction = 1e4;

    /// A basis costs little beside plain steps while it has no more vectors
    /// than either of these allows.
    constexpr std::size_t small_basis = 32;
    constexpr std::size_t columns_per_vector = 24;

    /// Unequal steps get a second pole if the short ones are below this share
    /// of the mean.
    constexpr double wide_span = 1e-3;

    /// A space that has been reused so often will repay projected matrices, and
    /// sketches of its defects.
    constexpr std::size_t frequent = 4;

    double
    best_sigma(const SolverSetup &setup)
    {
      // With the shift of a step, each step needs one vector for each pattern.
      if (const double rate = setup.lhs.equation.rates(0).front();
          setup.plan.is_last_resort && rate > 0 && std::isfinite(rate))
        return 1 / rate;
      if (const WindowEquation &equation = setup.lhs.equation;
          equation.has_unequal_steps())
      {
        // A single pole has to serve the short steps too.
        const double share = short_share(equation, setup.plan.window_length);
        return natural_sigma(equation, setup.plan.window_length) *
               std::pow(share, share < wide_span ? 1. / 8 : 1. / 3);
      }
      // Convection keeps modes alive for longer than diffusion does, and terms
      // that follow the state are slower than its transients.
      return natural_sigma(setup.lhs.equation,
                           setup.plan.window_length + setup.plan.credit) *
             (setup.lhs.pencil.properties().symmetric ? 1 : 2) *
             (setup.run.has_extra_terms ? 3 : 1);
    }

    double
    choose_sigma(const SolverSetup &setup, const double kept)
    {
      if (setup.settings.projection_shift > 0)
        return 1 / setup.settings.projection_shift;
      // A better one is not worth a factorisation and a probe.
      constexpr double near = 4;
      const double best = best_sigma(setup);
      const auto is_near = [best](const double sigma)
      { return best <= near * sigma && sigma <= near * best; };
      if (is_near(kept))
        return kept;
      // Plain steps can take over the factors of their own shift, should the
      // basis be given up. That matters unless the run is long.
      constexpr double long_run = 12;
      const double of_step = 1 / setup.lhs.equation.rates(0).front();
      const bool shares_factors =
        setup.settings.method == Method::automatic &&
        !setup.run.has_extra_terms && !setup.lhs.equation.has_unequal_steps() &&
        static_cast<double>(setup.run.n_steps + setup.plan.credit) <
          long_run * setup.workspace.costs.factorization;
      return shares_factors && is_near(of_step) ? of_step : best;
    }

    std::optional<double>
    choose_high_shift(const WindowEquation &equation, const std::size_t n_steps)
    {
      if (equation.has_unequal_steps())
      {
        const double share = short_share(equation, n_steps);
        return share < wide_span ?
                 std::optional(std::pow(share, -2. / 3) /
                               natural_sigma(equation, n_steps)) :
                 std::nullopt;
      }
      // Somewhat below, since the other pole leaves it the middle of the
      // spectrum too.
      const double shift = 0.7 * ringing_shift(equation, n_steps);
      if (equation.n_lags() == 1 && std::isfinite(shift) &&
          shift > 4 * equation.rates(0).front())
        return shift;
      return std::nullopt;
    }

    /// Grows the space until the judge, or the @p reduction if there is one, is
    /// content.
    Proposal
    search(const CostModel &costs,
           ProjectedWindow &task,
           BasisExtension &extension,
           const Request &request,
           const ResidualReduction *const reduction)
    {
      const ReducedSpace &space = *task.space;
      const auto excess_of = [&](const WindowResidual &residual)
      { return request.judge.assess(task.window, residual).excess; };

      // The judge's test has the size of the mesh. It calibrates the cheap one.
      double goal = first_test * request.judge.tolerance * extension.load_size;
      WindowResidual residual{&task.estimator};
      WindowCounts counts{0, 0, 0, extension.rank};
      const std::size_t n_kept = task.reuses ? space.dimension() : 0;
      const WindowOperator &lhs = task.estimator.lhs;
      double &work = lhs.solvers.counts->basis_work;
      const bool decouples = task.estimator.op.is_self_adjoint() &&
                             (task.varying == nullptr ||
                              task.varying->share != VaryingTerm::Share::mean);
      const std::size_t n_columns =
        task.window.n_steps * lhs.equation.n_stages();
      std::size_t next_calibration =
        std::max(n_columns / columns_per_vector, small_basis);
      double likely_goal = infinity;
      for (bool is_first = true;; is_first = false)
      {
        Monitor::poll();
        const double estimate = extension.solve();
        const std::size_t dimension = space.dimension();
        work += costs.projected_problem(dimension, n_columns, decouples);
        if (space.is_full())
          return Failure{Failure::Cause::basis_full, task.capacity};
        if (reduction != nullptr)
        {
          if (is_first)
            goal = reduction->share * estimate *
                   (std::isfinite(reduction->known_residual) && estimate > 0 ?
                      reduction->known_residual / extension.residual_norm() :
                      1);
          if (estimate <= goal || extension.is_exhausted)
            break;
        }
        // What is left of the load of a steady state may need no vector at all.
        else if (estimate <= goal || extension.is_exhausted || is_first)
        {
          residual = extension.measure(estimate / goal);
          double excess = excess_of(residual);
          if (excess <= good_excess || extension.is_exhausted)
          {
            extension.complete(residual);
            if (extension.is_exhausted || !extension.can_lower_rest)
              break;
            if (excess = excess_of(residual); excess <= good_excess)
              break;
          }
          goal = is_first ? std::max(goal, aimed_excess * estimate / excess) :
                            aimed_excess * estimate /
                              std::min(excess, largest_correction);
        }
        // A large basis has to know early how far the judge will make it go.
        if (reduction == nullptr && request.effort_limit.keeps_load &&
            dimension - n_kept >= next_calibration)
        {
          next_calibration = 2 * (dimension - n_kept);
          likely_goal = aimed_excess * estimate /
                        excess_of(extension.measure(estimate / goal));
        }
        if (!request.effort_limit.allows_basis(
              {task.estimator.op, space.dimension() - n_kept, counts.rank,
               estimate, std::fmin(goal, likely_goal)}))
          return Failure{Failure::Cause::basis_too_costly, space.dimension()};
        Monitor::poll();
        const unsigned int n_blocks = extension.grow(estimate / goal);
        counts.n_iterations += n_blocks;
        work += n_blocks * costs.orthogonalization(
                             space.dimension(),
                             (space.dimension() - dimension) / n_blocks);
      }

      // An outer iteration goes on with the space, most of which has only
      // corrected its earlier loads.
      constexpr std::size_t large = 256;
      Matrix y =
        extension.release(reduction != nullptr &&
                          (reduction->is_last || space.dimension() >= large));
      counts.basis_size = space.dimension();
      return Candidate{{{},
                        LowRank{task.space->shared_basis(), std::move(y)},
                        {},
                        counts,
                        std::move(task.last_states)},
                       std::move(residual)};
    }
  } // namespace

  Projection::Projection(const SolverSetup &setup, Workspace *const base)
    : setup(setup)
    , home(base != nullptr ? *base : setup.workspace)
    , sigma(choose_sigma(setup, home.kept_sigma))
    , high_shift(setup.plan.is_last_resort ?
                   std::nullopt :
                   choose_high_shift(lhs.equation, setup.plan.window_length))
  {
  }

  Projection::~Projection()
  {
    if (home.kept_sigma == 0)
      home.space.reset();
  }

  Proposal
  Projection::solve(const Window &window,
                    const Request &request,
                    const VaryingTerm *const varying)
  {
    const bool may_keep = setup.plan.may_keep_space;
    const std::size_t n_plain_solves =
      setup.plan.credit > 0 ? window.n_steps * lhs.equation.n_stages() : 0;
    const double kept_sigma = std::exchange(home.kept_sigma, 0);
    has_reused = kept_sigma > 0 && may_keep &&
                 home.space->dimension() <= setup.plan.basis_capacity;
    const std::size_t before = has_reused ? home.space->dimension() : 0;
    Proposal proposal =
      project(window, request, varying, has_reused ? kept_sigma : 0);
    if (may_keep && std::holds_alternative<Candidate>(proposal) &&
        has_plain_units() &&
        (has_reused ?
           home.reuse.keeps_grown(before, home.space->dimension(),
                                  n_plain_solves) :
           home.reuse.keeps_new(home.space->dimension(), n_plain_solves)))
      home.kept_sigma = sigma;
    else if (!has_reused && setup.plan.credit > 0)
      home.reuse.back_off();
    return proposal;
  }

  bool
  Projection::recover(const Window &window, const Verdict &verdict)
  {
    if (std::exchange(has_reused, false))
    {
      home.kept_sigma = 0;
      home.reuse.back_off();

      // Only a long run can pay for a new space.
      if (setup.plan.credit == 0)
        return true;
    }

    // A basis loses a field that is dwarfed by one on which it does not act,
    // and what a singular M does not see.
    const std::size_t n_left = window.n_steps + window.n_later_steps;
    if (!verdict.units || std::exchange(n_left_at_units, n_left) == n_left)
      return false;
    units = *verdict.units;
    home.drop_space();
    calibration.reset();
    compression_tolerance = 1;
    return true;
  }

  bool
  Projection::has_plain_units() const
  {
    return lhs.grid.all(calibration->estimator().op.units.is_uniform());
  }

  Proposal
  Projection::project(const Window &window,
                      const Request &request,
                      const VaryingTerm *const varying,
                      const double kept_sigma)
  {
    const bool reuses = kept_sigma > 0;
    // A Krylov space of the same T goes on as one, until projecting the
    // matrices will pay.
    const bool is_frequent = home.reuse.n_reuses >= frequent;
    const bool projects_kept =
      reuses && (is_frequent || home.space->sketch || varying != nullptr ||
                 kept_sigma != sigma);
    const bool by_residuals =
      lhs.pencil.properties().definite_mass &&
      (projects_kept || lhs.solvers.iterative || request.reduction ||
       (varying != nullptr && varying->share != VaryingTerm::Share::whole));
    const ResidualReduction *const reduction =
      by_residuals && request.reduction ? &*request.reduction : nullptr;
    compression_tolerance =
      std::clamp(request.judge.tolerance / compression_margin,
                 finest_compression, compression_tolerance);
    for (;;)
    {
      if (reduction == nullptr && !reuses)
        home.space.reset();
      // Comes first, since forcing of high rank then costs no factorisation.
      Units magnification;
      const Factored factored =
        compress(window, request.effort_limit, magnification);
      const auto *const load = std::get_if<FactoredLoad>(&factored);
      if (load == nullptr)
        return Failure{Failure::Cause::rank_too_high,
                       setup.plan.basis_capacity};

      if (!calibration)
        calibration.emplace(setup, sigma, units);
      const ErrorEstimator &estimator = calibration->estimator();
      calibration->magnify(magnification);
      if (reuses && !has_plain_units())
        return Failure{Failure::Cause::basis_too_costly};
      if (request.effort_limit.keeps_load && load->dropped.n_columns() > 0 &&
          load->factors.rank() > 2 * request.effort_limit.max_rank)
      {
        keep_load(window, *load);
        return Failure{Failure::Cause::rank_too_high,
                       setup.plan.basis_capacity};
      }
      const Phase phase(lhs.clock, &Report::Times::krylov);
      ProjectedWindow task{estimator,           window,
                           load->factors,       varying,
                           home.solvers.pencil, high_shift,
                           home.space,          setup.plan.basis_capacity};
      task.reuses = reuses;
      task.checks_by_sketch =
        reuses && is_frequent && window.probed.order == 0 &&
        &home == &setup.workspace && !lhs.solvers.iterative &&
        home.n_rows > 2 * ReducedSpace::n_defect_rows;
      if (reduction == nullptr)
        task.load_norm =
          frobenius_norm(lhs.grid.space,
                         low_rank_sum(start_terms(lhs, window),
                                      load->factors.left, load->factors.right));
      const std::unique_ptr<BasisExtension> extension =
        by_residuals ?
          extend_by_residuals(task, request.guess,
                              reduction != nullptr ? infinity :
                                                     request.judge.tolerance) :
          extend_by_shift_invert(task);
      Proposal proposal =
        search(setup.workspace.costs, task, *extension, request, reduction);
      auto *const candidate = std::get_if<Candidate>(&proposal);
      if (candidate == nullptr && request.effort_limit.keeps_load)
        keep_load(window, *load);
      if (candidate == nullptr || reduction != nullptr ||
          load->dropped.n_columns() == 0)
        return proposal;

      // The load is compressed again if what it has lost makes most of an
      // excess.
      const Phase verifying(lhs.clock, &Report::Times::verification);
      auto &residual = std::get<WindowResidual>(candidate->residual);
      const double own_excess = request.judge.assess(window, residual).excess;
      estimator.add_sketch(residual.defects, load->dropped.clone());
      const double excess = request.judge.assess(window, residual).excess;
      if (excess <= 1 || compression_tolerance <= finest_compression ||
          !(own_excess < std::max(1., excess / 2)))
        return proposal;
      compression_tolerance =
        std::max(finest_compression,
                 compression_tolerance / (compression_margin * excess));
    }
  }

  void
  Projection::keep_load(const Window &window, const FactoredLoad &load) const
  {
    if (load.dropped.n_columns() == 0)
      return;
    const ErrorEstimator &estimator = calibration->estimator();
    Defects defects{ColumnNorms(2, load.factors.right.n_columns()), {}};
    estimator.add_sketch(defects, load.dropped.clone());
    const Norms error = estimator.error(defects);
    const double factor = estimator.run_factor(window);
    window.load.keep_factors(
      max_over(lhs.grid.time, {factor * error.l2, factor * error.max}));
  }

  Factored
  Projection::compress(const Window &window,
                       const EffortLimit &effort_limit,
                       Units &magnification) const
  {
    // A basis that can span the whole space takes forcing of any rank.
    const std::size_t room =
      setup.plan.basis_capacity < setup.workspace.n_rows ?
        setup.plan.basis_capacity / vectors_per_pattern :
        EffortLimit().max_rank;
    Compression compression{
      weights, compression_tolerance, std::min(effort_limit.max_rank, room),
      effort_limit.reject_noise, effort_limit.keeps_load ? room : 0};
    Factored factored = window.load.factored(compression);
    const auto *const load = std::get_if<FactoredLoad>(&factored);
    if (load == nullptr)
      return factored;

    // Even a field whose variation in time has been lost is there in about its
    // size.
    const LowRank &f = load->factors;
    Matrix sizes = side_by_side(
      product(f, random_sketch(f.right.n_columns(), 2, 23)), load->dropped);
    scale_rows(weights, sizes);
    magnification = setup.magnification(sizes);
    if (lhs.grid.all(magnification.is_uniform()))
      return factored;
    magnification.measure(as_column(compression.weights));
    return window.load.factored(compression);
  }

  extern const LinearMethod projection_method{
    make_solver<Projection>,
    [](const SolverSettings & /*settings*/, const WindowEquation & /*equation*/)
    {
      return MemoryNeeds{3, 0, MemoryNeeds::Frequencies::none, 0.6};
    },
    "Shorten the windows, or use Method::gmres or Method::sequential."};
} // namespace ParaDiag::internal
