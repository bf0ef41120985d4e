#include "run/variable_bdf/bdf_integrator.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A start is so many steps of backward Euler, of at most this share of the
    /// run. The first two absorb the jump of unknowns without mass, and of
    /// their velocities.
    constexpr std::size_t n_start_steps = 4;
    constexpr double longest_start = 1e-6;

    /// The local error that a new step size aims at, in tolerances.
    constexpr double aimed_error = 0.6;

    /// A step is at most so many times the one before, which a stop may have
    /// cut.
    constexpr double most_growth = 3.1;

    /// The factor for a step after its iteration has failed.
    constexpr double retreat = 0.25;

    /// The carried error has to be resolved too: to this share of itself, or to
    /// so many tolerances.
    constexpr double error_resolution = 0.02;
    constexpr double error_roughness = 10;

    /// The share by which the estimate of a smooth local error may be off.
    constexpr double source_uncertainty = 0.1;

    /// The most by which the carried error may be off, in its largest size so
    /// far.
    constexpr double most_uncertainty = 4;

    /// A larger error is not carried on, since it would soon overflow.
    constexpr double lost_error = 1e120;

    /// A run is given up if, at the pace of so many steps, it would take more
    /// than the most.
    constexpr std::size_t pace_steps = 1 << 16;

    constexpr std::size_t most_stalled_steps = 1000;

    /// Adds to each entry of @p e that of @p size, times the @p factor, in the
    /// direction of @p trend. Errors of unknown sign must not cancel.
    void
    add_outward(const double factor,
                const ConstView size,
                const ConstView trend,
                const View e)
    {
      for (std::size_t i = 0; i < e.n_rows; ++i)
        e.data[i] += std::copysign(factor * size.data[i], trend.data[i]);
    }

    /// The second difference of three values from the @p first on.
    Matrix
    second_difference(const ConstView y, const std::size_t first)
    {
      Matrix sum = difference(y.columns(first, 1), y.columns(first + 1, 1));
      add(1, difference(y.columns(first + 2, 1), y.columns(first + 1, 1)), sum);
      return sum;
    }
  } // namespace

  BdfIntegrator::BdfIntegrator(const AdaptiveRun &run,
                               const ResolvedInputs &inputs,
                               const double tightening,
                               const double most_steps)
    : run(run)
    , inputs(inputs)
    , most_steps(most_steps)
    , tolerance(run, tightening, inputs.boundary_range())
    , start_size(longest_start * run.duration)
  {
    Matrix y = difference(run.initial.u, run.origin);
    if (run.has_terms)
      run.extra.of_states({0}, run.initial.u);
    states.push(run.settings.initial_time, run.order == 2 ?
                                             stacked(y, run.initial.v) :
                                             padded(y, n_rows, 1));
    errors.push(run.settings.initial_time, Matrix(n_rows, 1));
  }

  double
  BdfIntegrator::shortest_step() const
  {
    return 16 * epsilon * std::max(std::abs(time()), 1e-15 * run.duration);
  }

  void
  BdfIntegrator::give_up(const std::string &cause) const
  {
    break_down("The scheme ", run.settings.scheme.name(),
               " cannot go on at t = ", exact_text(time()), ": ", cause,
               run.extra.lacks_jacobian() ?
                 " If nonlinear_term is stiff, call set_jacobian(), and for a "
                 "storage_term set_storage_jacobian()." :
                 "",
               run.extra.storage.exists() ?
                 " Where a capacity falls to zero, as in soil that saturates, "
                 "the state jumps: use backward_euler or bdf in given steps." :
                 "");
  }

  void
  BdfIntegrator::count_step(const double local_size)
  {
    last_local_error = local_size;
    summed_errors += matrix.may_oscillate ? local_size : 0;
    n_stalled_steps =
      time() - states.time(1) <= 2 * shortest_step() ? n_stalled_steps + 1 : 0;
    if (n_stalled_steps > most_stalled_steps)
      give_up("the steps have become as short as they can be. The solution may "
              "grow without bound there; end the run before.");
    if (++n_steps % pace_steps > 0)
      return;
    if ((run.settings.final_time - time()) * pace_steps >
        (most_steps - static_cast<double>(n_steps)) * (time() - checked_time))
      give_up(text("it would take more than ", most_steps,
                   " steps. Smooth a term that switches back and forth, ask "
                   "for less accuracy, or use a scheme with given steps."));
    checked_time = time();
  }

  LocalTolerance::Step
  BdfIntegrator::step_to(const double t,
                         const double step_sigma,
                         const ConstView before) const
  {
    LocalTolerance::Step step{t, step_sigma, before, needs_start,
                              t == output_time || has_thresholds};
    step.graininess = shortest_step() / step_sigma;
    step.carried_error = carried_size + uncertainty;
    return step;
  }

  double
  BdfIntegrator::try_start(const double h, const double stop, const bool forced)
  {
    Matrix y = padded(states.last(), n_rows, n_start_steps + 1);
    Matrix e = padded(errors.last(), n_rows, n_start_steps + 1);
    Matrix leftovers(n_rows, 1);
    std::array<double, n_start_steps + 1> times{time()};
    for (std::size_t k = 1; k <= n_start_steps; ++k)
    {
      times[k] = stop - times[k - 1] < 1.5 * h ? stop : times[k - 1] + h;
      const ConstView before = y.columns(k - 1, 1);
      LocalTolerance::Step step =
        step_to(times[k], times[k] - times[k - 1], before);
      step.holds_jump = k == 1;
      copy(before, y.columns(k, 1));
      copy(e.columns(k - 1, 1), e.columns(k, 1));
      const bool may_be_far = k == 1 && run.extra.is_nonlinear() &&
                              run.extra.has_jacobian() &&
                              !run.dofs.pencil().properties().definite_mass;
      if (!corrector.solve(step, before, y.columns(k, 1)) &&
          !(may_be_far &&
            corrector.solve_from_afar(step, before, y.columns(k, 1))))
        return infinity;
      if (!is_error_lost &&
          !corrector.solve_error(e.columns(k - 1, 1), e.columns(k, 1)))
        return infinity;
      add_outward(1, corrector.leftover, leftovers, leftovers);
      // The velocity of a jump is huge, and takes digits from the next.
      add_outward(8 * epsilon, y.columns(k, 1), leftovers, leftovers);
    }

    // A layer that the first step has damped shows only in the first
    // difference, from which M removes the jump of what has no mass.
    const std::size_t n = run.dofs.n_full();
    const Matrix first = second_difference(y, 0);
    Matrix layer = run.force(run.order, first.rows(0, n));
    add(1, run.stored(first), layer.rows(0, run.stored(first).n_rows));
    if (run.order == 2)
      add(h, run.force(1, first.rows(0, n)), layer);
    matrix.solve(layer);
    Matrix local = padded(run.dofs.prolongation.product(layer), n_rows, 1);
    matrix.add_storage(layer, run.stored(local));
    add_outward(n_start_steps / 2., second_difference(y, 2), local, local);
    const Matrix measured = with_storage_error(local);
    const double error = tolerance.error_norm(measured);
    if (!(error <= 1 || (forced && std::isfinite(error))))
    {
      tolerance.take_as_hint();
      return error;
    }

    tolerance.accept();
    const double size = tolerance.size_of(measured);
    uncertainty += size;
    add_outward(1, leftovers, local, local);
    states.clear();
    errors.clear();
    const Matrix trend(e.columns(n_start_steps, 1));
    for (std::size_t k = 2; k <= n_start_steps; ++k)
    {
      add_outward(1, local, trend, e.columns(k, 1));
      states.push(times[k], y.columns(k, 1));
      errors.push(times[k], e.columns(k, 1));
    }
    for (std::size_t k = 0; k < n_start_steps; ++k)
      count_step(size / n_start_steps);
    needs_start = false;
    return error;
  }

  void
  BdfIntegrator::start(const double stop)
  {
    if (stop - time() < n_start_steps * shortest_step())
    {
      for (BdfHistory *const history : {&states, &errors})
      {
        const Matrix value(history->last());
        history->clear();
        history->push(stop, value);
      }
      last_order = 0;
      return;
    }

    const auto usable = [&](const double size)
    { return std::max(matrix.sigma_below(size), shortest_step()); };
    double h =
      usable(std::min(limits.allowed(time(), n_start_steps * start_size),
                      stop - time()) /
             n_start_steps);
    for (unsigned int n_singular = 0;;)
    {
      const bool is_shortest = h <= shortest_step();
      const double error = try_start(h, stop, is_shortest);
      if (!needs_start)
      {
        // The next jump is likely to be alike.
        start_size = is_shortest ? longest_start * run.duration :
                                   std::min(error < 0.01 ? 4 * h : h,
                                            longest_start * run.duration);
        break;
      }
      // One step size may meet an eigenvalue, but not several.
      if (matrix.singularity && (++n_singular == 3 || is_shortest))
      {
        if (run.extra.storage.exists() && n_steps > 0)
          give_up("the Jacobian has become singular.");
        std::rethrow_exception(matrix.singularity);
      }
      if (is_shortest)
        give_up("Newton's iteration fails in a step of any size. The solution "
                "may grow without bound there, or an unknown without mass may "
                "have no value that solves its equation.");
      h = usable(h * (std::isfinite(error) ?
                        std::clamp(std::sqrt(aimed_error / error), 1e-3, 0.5) :
                        0.03));
    }
    order = last_order = 1;
    sigma = h;
    n_steady_steps = 1;
  }

  Matrix
  BdfIntegrator::by_content(const ConstView error)
  {
    if (!run.extra.storage.exists())
      return Matrix(error);
    Matrix content = run.force(1, error.rows(0, run.dofs.n_full()));
    add(1, run.stored(error), content);
    return corrector.update_for(std::move(content));
  }

  Matrix
  BdfIntegrator::with_storage_error(const ConstView local)
  {
    Matrix error = by_content(local);
    for (std::size_t i = 0; i < run.dofs.n_full() && run.extra.storage.exists();
         ++i)
      error(i, 0) = std::max(std::abs(error(i, 0)), std::abs(local(i, 0)));
    return error;
  }

  BdfIntegrator::LocalErrors
  BdfIntegrator::try_step(const double t, const bool forced)
  {
    const std::size_t lowest = std::max<std::size_t>(order - 1, 1);
    const std::size_t highest = std::min(order + 1, states.size() - 1);
    const BdfHistory::Formula formula =
      states.formula(t, order, lowest, highest);
    LocalErrors norms{infinity, infinity, infinity};
    Matrix y(formula.guess(order));
    if (!corrector.solve(step_to(t, formula.sigma, states.last()),
                         formula.past(), y))
      return norms;

    // The formula of order k misses y' by (y - guess) / (t - time(k)) if y is
    // smooth. After far longer steps that would hide a jump within this one.
    const double h = t - time();
    std::array<Matrix, 3> local;
    std::array<double, 3> sizes{};
    for (std::size_t k = lowest; k <= highest; ++k)
    {
      Matrix &error = local[k + 1 - order] = difference(y, formula.guess(k));
      const double constant =
        k == order ? formula.error_constant : h / (t - states.time(k));
      assign(std::copysign(
               std::max(std::abs(constant), 0.6 / static_cast<double>(k + 1)),
               constant),
             error, error);
      const Matrix measured = with_storage_error(error);
      norms[k + 1 - order] = tolerance.error_norm(measured);
      sizes[k + 1 - order] = k >= order ? tolerance.size_of(measured) : 0;
    }
    if (!(norms[1] <= 1 || forced))
    {
      tolerance.take_as_hint();
      return norms;
    }

    const double local_size = sizes[1];
    Matrix e(n_rows, 1);
    if (!is_error_lost)
    {
      const BdfHistory::Formula carried =
        errors.formula(t, order, order, order);
      Matrix past(carried.past());
      add(-formula.sigma / h, local[1], past);
      // The next order tells how wrong the estimate is, as it is at a kink.
      const ConstView next = local[highest > order ? 2 : 1];
      add_outward(formula.sigma / h / 2, next, past, past);
      add_outward(1, corrector.leftover, past, past);
      add_outward(epsilon, y, past, past);
      copy(carried.guess(order), e);
      if (!corrector.solve_error(past, e))
        return {infinity, infinity, infinity};
      const double roughness =
        h / (t - states.time(order)) *
        tolerance.error_norm(by_content(difference(e, carried.guess(order)))) /
        (error_roughness + error_resolution * tolerance.error_norm(e));

      for (double &norm : norms)
        norm = std::max(norm, roughness);
      if (roughness > 1 && !forced)
        return norms;

      const double slight = 0.01 * local_size + epsilon * peaks().change.max;
      carried_size = tolerance.size_of(e);
      uncertainty +=
        source_uncertainty * local_size + sizes[highest > order ? 2 : 1] / 2;
      uncertainty *=
        std::pow(relative(tolerance.size_of(by_content(e)) + slight,
                          tolerance.size_of(by_content(past)) + slight),
                 h / formula.sigma);
      // A norm that swings must not pass for one that grows.
      largest_carried_size = std::max(largest_carried_size, carried_size);
      uncertainty = std::min(
        uncertainty, most_uncertainty * largest_carried_size + local_size);
    }

    tolerance.accept();
    is_error_lost = is_error_lost || carried_size > lost_error;
    states.push(t, y);
    errors.push(t, e);
    last_order = order;
    count_step(local_size);
    return norms;
  }

  void
  BdfIntegrator::choose_step(const LocalErrors &errors,
                             const double h,
                             const bool is_accepted)
  {
    if (!std::isfinite(errors[1]))
    {
      sigma = retreat * h / BdfHistory::step_per_sigma(order);
      n_steady_steps = 0;
      return;
    }
    // Differences tell nothing of another order until the steps have been even.
    const bool is_steady = is_accepted && ++n_steady_steps > order;
    const auto gain = [&](const std::size_t k)
    {
      return std::pow(aimed_error / errors[k + 1 - order],
                      1 / static_cast<double>(k + 1));
    };
    std::size_t best = order;
    if (order > 1 && (is_steady || !is_accepted) &&
        gain(order - 1) > gain(best))
      best = order - 1;
    if (order < BdfHistory::highest_order && is_steady &&
        gain(order + 1) > gain(best))
      best = order + 1;

    // The steps of another order, with the same sigma, have another size.
    const double best_sigma = gain(best) * h / BdfHistory::step_per_sigma(best);
    const double old_sigma = sigma;
    if (!is_accepted)
      sigma =
        std::clamp(best_sigma, retreat * h / BdfHistory::step_per_sigma(order),
                   0.9 * h / BdfHistory::step_per_sigma(order));
    else if (is_steady && best_sigma >= 2 * sigma)
      sigma *= 2;
    if (sigma != old_sigma || best != order)
      n_steady_steps = 0;
    order = best;
  }

  void
  BdfIntegrator::take_step(const double stop)
  {
    for (const std::size_t n_before = n_steps; n_steps == n_before;)
    {
      const double leading = BdfHistory::step_per_sigma(order);
      const double wanted =
        std::min(leading * sigma, most_growth * (time() - states.time(1)));
      sigma = matrix.sigma_below(limits.allowed(time(), wanted) / leading);
      const bool is_shortest = leading * sigma <= shortest_step();
      sigma = std::max(sigma, shortest_step() / leading);
      // Two equal steps reach the stop without a sliver.
      const double count =
        std::ceil((stop - time()) / (leading * sigma) * (1 - 1e-3));
      const double h = count <= 2 ? (stop - time()) / count : leading * sigma;
      const LocalErrors errors =
        try_step(count <= 1 ? stop : time() + h, is_shortest);

      if (is_shortest && n_steps == n_before)
      {
        needs_start = true;
        return;
      }
      choose_step(errors, h, n_steps > n_before);
    }
  }

  Matrix
  BdfIntegrator::state_at(const double t) const
  {
    Matrix u(states.interpolate(t, last_order).rows(0, run.dofs.n_full()));
    add(1, run.origin, u);
    return u;
  }

  void
  BdfIntegrator::make_consistent(const double t, const View y)
  {
    // So short a step moves the other unknowns by less than a local error.
    const double h = std::max(shortest_step(), 0.01 * run.accuracy * sigma);
    const Matrix before(y);
    if (Matrix after(y); corrector.solve(step_to(t, h, before), before, after))
      copy(after.rows(0, run.dofs.n_full()), y.rows(0, run.dofs.n_full()));
  }

  BdfIntegrator::Result
  BdfIntegrator::advance_to(const double wanted, const CrossingSearch &search)
  {
    const Phase phase(run.clock, &Report::Times::stepping);
    output_time = wanted;
    has_thresholds = static_cast<bool>(search);
    std::optional<double> crossing;
    while (!(search && (crossing = search(std::min(time(), wanted)))) &&
           time() < wanted)
    {
      const auto next =
        std::upper_bound(inputs.jumps.begin(), inputs.jumps.end(), time());
      const double jump =
        next == inputs.jumps.end() ? run.settings.final_time : *next;
      // No local error tells how well an unknown without mass is interpolated.
      if (needs_start)
        start(std::min(jump, wanted));
      else
        take_step(tolerance.has_algebraic_unknowns ? std::min(jump, wanted) :
                                                     jump);
      needs_start = needs_start || time() == jump;
      run.monitor.approach(time());
    }

    const std::size_t n = run.dofs.n_full();
    const double t = crossing.value_or(wanted);
    Matrix y = states.interpolate(t, last_order);
    if (t < time() && tolerance.has_algebraic_unknowns)
      make_consistent(t, y);
    Result result{Matrix(ConstView{y.column(0), n, run.order, n}),
                  {infinity, infinity},
                  t,
                  crossing.has_value()};
    add(1, run.origin, result.state.columns(0, 1));
    if (is_error_lost)
      return result;
    Matrix e(errors.interpolate(t, last_order).rows(0, n));
    add_outward(1, run.dofs.boundary_map.product(inputs.boundary_misfit(t)), e,
                e);
    result.error = run.dofs.magnitude(e);
    result.error.max += summed_errors + uncertainty + last_local_error;
    return result;
  }
} // namespace ParaDiag::internal
