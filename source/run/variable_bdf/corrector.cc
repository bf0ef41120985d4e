#include "run/variable_bdf/corrector.h"

#include "nonlinear/jacobian/line_search.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: what the iteration may leave of the state, and of the
    /// error, beside a share of that error.
    constexpr double state_goal = 0.05;
    constexpr double error_goal = 0.3;
    constexpr double error_share = 1e-3;

    /// In tolerances, the largest perturbation for N' e. It is wide enough to
    /// hold some of the short steps around a switch.
    constexpr double largest_perturbation = 30;

    constexpr unsigned int most_iterations = 6;
    constexpr unsigned int most_damped_iterations = 200;
    constexpr double least_damping = 1e-12;

    /// An iteration that keeps more than this share is given up.
    constexpr double hopeless_contraction = 0.7;

    /// After an update of so many tolerances, these are fitted again.
    constexpr double large_update = 1e3;

    /// For each entry of S at the start, the magnitude that its rounding is
    /// relative to. That exceeds the entry if constants cancel in it, which
    /// shows where a small change of the state has no effect at all.
    Matrix
    uncancelled(const AdaptiveRun &run, const ConstView storage)
    {
      constexpr unsigned int n_nudges = 12;
      constexpr double first_nudge = 1e-9;
      constexpr double ratio = 8;
      Matrix sizes(storage.n_rows, 1);
      if (!run.extra.storage.exists())
        return sizes;
      const Matrix direction =
        run.dofs.prolongation.product(ones(run.dofs.n_free(), 1));
      Matrix last_change(storage.n_rows, 1);
      for (unsigned int k = 0; k < n_nudges; ++k)
      {
        Matrix u = run.initial.u.clone();
        add(first_nudge / std::pow(ratio, k), direction, u);
        Matrix change(storage.n_rows, 1);
        run.extra.storage.evaluate({run.settings.initial_time}, u, change,
                                   false);
        add(-1, storage, change);
        for (std::size_t i = 0; i < storage.n_rows; ++i)
          sizes(i, 0) =
            std::max({sizes(i, 0), std::abs(storage(i, 0)),
                      change(i, 0) == 0 && std::isfinite(last_change(i, 0)) ?
                        std::abs(last_change(i, 0)) / (ratio * epsilon) :
                        0});
        last_change = std::move(change);
      }
      return sizes;
    }
  } // namespace

  Corrector::Corrector(const AdaptiveRun &run,
                       const ResolvedInputs &inputs,
                       NewtonMatrix &matrix,
                       LocalTolerance &tolerance)
    : run(run)
    , inputs(inputs)
    , matrix(matrix)
    , tolerance(tolerance)
    , initial_storage_sizes(uncancelled(run, initial_storage))
    , term(run.extra.n_rows(), 1)
  {
  }

  void
  Corrector::begin_step(const LocalTolerance::Step &next)
  {
    const Phase phase(run.clock, &Report::Times::forcing);
    step = next;
    step.are_errors_summed = matrix.may_oscillate;
    at = stage_time_at(run.settings, step.time);
    load = inputs.load(step.time);
    add(-1, initial_force, load);
    boundary_change = inputs.boundary_change(step.time);
    boundary_velocity = run.order == 2 && !step.holds_jump ?
                          inputs.boundary_velocity(step.time) :
                          std::nullopt;
  }

  void
  Corrector::constrain(const Unknown unknown,
                       const ConstView past,
                       const View y) const
  {
    const CondensedSystem &dofs = run.dofs;
    const View x = y.rows(0, n);
    dofs.prolongation.apply(
      dofs.free_part(run.order == 1 ? ConstView(x) : past.rows(0, n)), x);
    if (unknown == Unknown::state)
      dofs.boundary_map.add_to(1, boundary_change, x);
    if (run.order == 1)
      return;
    // The free velocities are the unknowns, so that they do not lose digits to
    // a difference of states.
    const View v = y.rows(n, n);
    const Matrix free_velocity = dofs.prolongation.product(dofs.free_part(v));
    copy(free_velocity, v);
    if (!boundary_velocity)
      add(1 / step.sigma, difference(x, past.rows(0, n)), v);
    else if (unknown == Unknown::state)
      dofs.boundary_map.add_to(1, *boundary_velocity, v);
    add(step.sigma, free_velocity, x);
  }

  Matrix
  Corrector::full_state(const ConstView y) const
  {
    Matrix u = run.origin.clone();
    add(1, y.rows(0, n), u);
    return u;
  }

  Matrix
  Corrector::residual(const Unknown unknown, const ConstView past, const View y)
  {
    const std::size_t n_free = run.dofs.n_free();
    const View stored = run.stored(y);
    const std::size_t last = (run.order - 1) * n;
    Matrix forces = run.force(0, y.rows(0, n));
    if (run.order == 2)
      add(1, run.force(1, y.rows(n, n)), forces);
    add(-1,
        unknown == Unknown::state ? load.view() :
                                    inputs.load_misfit(step.time).view(),
        forces);
    if (run.has_terms && unknown == Unknown::state)
    {
      const Phase phase(run.clock, &Report::Times::forcing);
      evaluated_state = full_state(y);
      run.extra.evaluate({at}, evaluated_state, term);
      add(1, term.rows(0, n_free), forces);
      copy(difference(term.rows(n_free, stored.n_rows), initial_storage),
           stored);
    }
    else if (run.has_terms)
    {
      const Phase phase(run.clock, &Report::Times::forcing);
      Matrix u = evaluated_state.clone();
      add(perturbation, y.rows(0, n), u);
      Matrix perturbed(term.n_rows(), 1, Pages::recycled);
      run.extra.evaluate({at}, u, perturbed);
      // The perturbed state may lie outside of the term's domain.
      for (std::size_t i = 0; i < term.n_rows(); ++i)
        if (const double change = (perturbed(i, 0) - term(i, 0)) / perturbation;
            std::isfinite(change) && i < n_free)
          forces(i, 0) += change;
        else if (std::isfinite(change))
          stored(i - n_free, 0) = change;
      if (unknown == Unknown::error_at_frozen_capacity)
      {
        set_zero(stored);
        matrix.add_storage(run.dofs.free_part(y.rows(0, n)), stored);
      }
    }
    Matrix result =
      run.force(run.order, difference(past.rows(last, n), y.rows(last, n)));
    add(-step.sigma, forces, result);
    add(1, difference(run.stored(past), stored), result.rows(0, stored.n_rows));
    return result;
  }

  Matrix
  Corrector::update_for(Matrix residual)
  {
    matrix.solve(residual);
    Matrix update(run.n_rows, 1, Pages::recycled);
    set_zero(run.stored(update));
    matrix.add_storage(residual, run.stored(update));
    run.dofs.prolongation.apply(residual, update.rows((run.order - 1) * n, n));
    if (run.order == 2)
      assign(step.sigma, update.rows(n, n), update.rows(0, n));
    return update;
  }

  void
  Corrector::find_storage_rounding(const ConstView y)
  {
    if (!run.extra.storage.exists())
      return;
    Matrix sizes(run.stored(y));
    for (std::size_t i = 0; i < sizes.n_rows(); ++i)
      sizes(i, 0) = std::abs(sizes(i, 0)) + initial_storage_sizes(i, 0);
    storage_rounding = matrix.storage_rounding(std::move(sizes));
    step.rounding = storage_rounding;
  }

  bool
  Corrector::iterate(const Unknown unknown,
                     const ConstView past,
                     const View y,
                     const double goal)
  {
    const bool is_state = unknown == Unknown::state;
    double last_size = infinity;
    double last_defect = infinity;
    for (unsigned int k = 0; k < most_iterations; ++k)
    {
      Matrix r = residual(unknown, past, y);
      const double raw_defect = is_state ? matrix.defect(r) : 0;
      if (!std::isfinite(raw_defect))
        return false;
      Matrix update = update_for(std::move(r));
      add(1, update, y);
      if (is_state && (k == 0 || last_size > large_update))
        tolerance.fit(step, y);
      const double size = tolerance.update_norm(update);
      if (!std::isfinite(size))
        return false;
      // Only an old Jacobian can hide a defect.
      const double defect =
        matrix.is_stale() ? relative(raw_defect, tolerance.absolute()) : 0;
      if (is_state && k == 0)
        contraction.note_guess(std::max(size, defect), 0);
      else if (is_state)
        contraction.measure(relative(size, last_size));

      const double share = k > 0 ? relative(size, last_size) :
                           contraction.is_trusted() ? contraction.rate() :
                                                      1;
      const double remainder =
        share < hopeless_contraction ? share / (1 - share) : 10;
      const bool has_defect_fallen = k > 0 && defect < last_defect / 2;
      if (remainder * size <= goal &&
          (remainder * defect <= goal || has_defect_fallen))
      {
        if (is_state)
        {
          assign(std::min(remainder, 1.), update, update);
          leftover = std::move(update);
        }
        matrix.count_wasted_iterations(k > 1 ? k - 1 : 0);
        return true;
      }
      if (k > 0 && (share > hopeless_contraction ||
                    !(has_defect_fallen || remainder * defect <= goal)))
        return false;
      last_size = size;
      last_defect = defect;
    }
    return false;
  }

  bool
  Corrector::solve(const LocalTolerance::Step &next,
                   const ConstView past,
                   const View y)
  {
    begin_step(next);
    constrain(Unknown::state, past, y);
    const Matrix guess(y);
    const Matrix u = full_state(guess);
    if (!matrix.select(step.sigma, step.time, u))
      return false;
    for (;;)
    {
      step.are_errors_summed = matrix.may_oscillate;
      find_storage_rounding(past);
      contraction.begin_step();
      if (!matrix.is_unchanged())
        contraction.forget();
      if (iterate(Unknown::state, past, y, state_goal))
        return true;
      copy(guess, y);
      // No shorter step would help with a jump of the capacity.
      if (!matrix.is_stale())
        return run.extra.storage.has_jacobian() &&
               solve_from_afar(next, past, y);
      if (!matrix.renew(step.sigma, step.time, u))
        return false;
    }
  }

  bool
  Corrector::is_solved(const ConstView update,
                       const ConstView r,
                       const ConstView y)
  {
    if (!is_finite(run.grid.space, r))
      return false;
    leftover = update_for(Matrix(r));
    tolerance.fit(step, y);
    return tolerance.update_norm(leftover) <= state_goal &&
           tolerance.update_norm(update) <= large_update;
  }

  bool
  Corrector::solve_from_afar(const LocalTolerance::Step &next,
                             const ConstView past,
                             const View y)
  {
    begin_step(next);
    constrain(Unknown::state, past, y);
    contraction.forget();
    Matrix r = residual(Unknown::state, past, y);
    for (unsigned int k = 0; k < most_damped_iterations; ++k)
    {
      if (!is_finite(run.grid.space, r) ||
          !matrix.renew(step.sigma, step.time, full_state(y)))
        return false;
      find_storage_rounding(y);
      const Matrix update = update_for(r.clone());
      const Matrix before(y);
      const double length =
        global_norm(run.grid.space, update.rows(0, run.order * n));
      const auto move = [&](const double share)
      {
        copy(before, y);
        add(share, update, y);
        r = residual(Unknown::state, past, y);
      };
      const Matrix direction = run.dofs.free_part(update.rows(0, n));
      const auto slope = [&]
      { return inner_product(run.grid.space, direction, r)(0, 0); };
      if (const double first = slope(); run.extra.storage.exists() && first > 0)
      {
        move(1);
        search_line(first, slope(),
                    [&](const double share)
                    {
                      move(share);
                      return slope();
                    });
        if (is_solved(update, r, y))
          return true;
        continue;
      }
      // Deuflhard's test: the next update by the same matrix has to be shorter.
      for (double damping = 1;; damping /= 2)
      {
        if (damping < least_damping)
          return false;
        move(damping);
        if (!is_finite(run.grid.space, r))
          continue;
        if (is_solved(update, r, y))
          return true;
        if (global_norm(run.grid.space, leftover.rows(0, run.order * n)) <=
            (1 - damping / 4) * length)
          break;
      }
    }
    return false;
  }

  bool
  Corrector::solve_error(const ConstView past, const View e)
  {
    const Phase phase(run.clock, &Report::Times::verification);
    constrain(Unknown::error, past, e);
    const Matrix guess(e);
    const double size =
      std::max(tolerance.error_norm(e), tolerance.error_norm(past));
    perturbation = std::min(1., largest_perturbation / size);
    const double goal = error_goal + error_share * size;
    const auto attempt = [&](const Unknown unknown)
    {
      copy(guess, e);
      return iterate(unknown, past, e, goal);
    };
    if (attempt(Unknown::error))
      return true;
    if (matrix.is_stale())
    {
      if (!matrix.renew(step.sigma, step.time, evaluated_state))
        return false;
      if (attempt(Unknown::error))
        return true;
    }
    return run.extra.storage.has_jacobian() &&
           attempt(Unknown::error_at_frozen_capacity);
  }
} // namespace ParaDiag::internal
