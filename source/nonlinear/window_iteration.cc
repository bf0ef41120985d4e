#include "nonlinear/window_iteration.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances. The estimate takes the errors to follow J, and the forces
    /// may double them.
    constexpr double error_goal = 20;

    /// Leaves room for what the samples miss.
    constexpr double good_excess = 0.7;
    constexpr double far_from_goal = 100;

    constexpr std::size_t sketch_width = 4;
    constexpr std::size_t anderson_depth = 2;

    /// What each linear solve leaves of the residual.
    constexpr double forcing_term = 0.05;

    /// The accuracy of the samples, relative to the last iterate's.
    constexpr double sampling_margin = 0.003;

    /// An iteration that leaves more than these is worth accelerating, asks for
    /// a new Jacobian, and counts as stalled.
    constexpr double brisk = 0.15;
    constexpr double slow = 0.3;
    constexpr double stalled = 0.6;
    constexpr unsigned int most_stalls = 4;
    constexpr unsigned int most_iterations = 40;
    constexpr unsigned int most_checks = 4;

    /// Columns that are formed at once, and rows that tell their course.
    constexpr std::size_t slab_width = 16;
    constexpr std::size_t n_buckets = 61;

    Matrix
    random_sketch(const std::size_t n_columns)
    {
      Matrix omega = random_matrix(n_columns, sketch_width, 14);
      assign(1 / std::sqrt(static_cast<double>(sketch_width)), omega, omega);
      return omega;
    }

    Matrix
    selection(const std::size_t n_rows, const std::vector<std::size_t> &columns)
    {
      Matrix result(n_rows, columns.size());
      for (std::size_t j = 0; j < columns.size(); ++j)
        result(columns[j], j) = 1;
      return result;
    }
  } // namespace

  WindowIteration::WindowIteration(const WindowOperator &lhs,
                                   const Window &window,
                                   const WindowForces &forces,
                                   const double tolerance,
                                   const std::size_t most_samples,
                                   const Solution *const seed)
    : lhs(lhs)
    , window(window)
    , forces(forces)
    , tolerance(tolerance)
    , most_samples(most_samples)
    , seed(seed)
    , load(lhs, window)
    , sampling(lhs, window, forces.rule.nodes)
    , anderson(lhs.grid.space, anderson_depth)
    , omega(random_sketch(forces.n_columns))
    , force_omega(forces.rule.force.transposed_times(omega))
    , extent(window.extent)
  {
    load.add_term(forces.earlier_terms());
  }

  bool
  WindowIteration::sample(const Linearization &linearization)
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    // The samples serve the iterate after this one.
    const double wanted =
      std::clamp(std::fmin(excess, 1e16) * tolerance * sampling_margin,
                 0.01 * tolerance, 1e-2);
    Skeleton next = sampling.choose(x ? &*x : nullptr, extent,
                                    wanted / std::pow(10, n_checks));
    const std::size_t count = next.columns.size();
    if (count > most_samples)
      return false;
    const Matrix picks = selection(forces.n_columns, next.columns);
    if (!accelerates)
      used = {};
    if (used.n_columns() > 0)
    {
      const Matrix transfer = product(chosen.weights, picks);
      used = product(used, transfer);
      anderson.transform(transfer);
    }
    chosen = std::move(next);

    const Matrix states = x ? times(lhs.grid, *x, s, picks) :
                              Matrix(lhs.pencil.local_size(), count);
    found = Matrix(states.n_rows(), count);
    const Range mine = lhs.grid.mine(count);
    parallel_for(
      mine.count,
      [&](const std::size_t k)
      {
        const std::size_t j = mine.first + k;
        forces.evaluate(chosen.columns[j], states.columns(j, 1),
                        found.columns(j, 1));
      },
      forces.forces.forcing.is_concurrent);
    share_steps(lhs.grid, found, 1);
    linearization.add_product(-1, states, found);
    return std::isfinite(lhs.grid.max(max_norm(found)));
  }

  Matrix
  WindowIteration::true_forces()
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const std::size_t n = lhs.pencil.local_size();
    const Range mine = lhs.grid.mine(window.n_steps);
    const Matrix signs =
      random_matrix(n, 1, 15, lhs.grid.space.offsets(n)[lhs.grid.space.rank()]);
    Matrix courses(n_buckets, forces.n_columns);
    Matrix sum(n, sketch_width);
    Matrix states(n, x->factors ? slab_width : 0);
    Matrix values(n, slab_width);
    for (std::size_t first = mine.first * s; first < mine.end() * s;
         first += slab_width)
    {
      const std::size_t count = std::min(slab_width, mine.end() * s - first);
      if (x->factors)
        multiply(x->factors->left, x->factors->right.columns(first, count),
                 states.columns(0, count));
      const ConstView slab = x->factors ?
                               states.columns(0, count) :
                               x->dense.columns(first - mine.first * s, count);
      const auto evaluate = [&](const std::size_t j)
      {
        forces.evaluate(first + j, slab.columns(j, 1), values.columns(j, 1));
        for (std::size_t i = 0; i < n; i += n_buckets)
          for (std::size_t k = 0; k < std::min(n_buckets, n - i); ++k)
            courses(k, first + j) += signs(i + k, 0) * values(i + k, j);
      };
      parallel_for(count, evaluate, forces.forces.forcing.is_concurrent);
      multiply(values.columns(0, count), force_omega.rows(first, count), sum, 1,
               1);
    }
    lhs.grid.time.sum(sum);
    lhs.grid.space.sum(courses);
    lhs.grid.time.sum(courses);
    if (std::isfinite(max_norm(courses)))
      sampling.include(courses);
    return sum;
  }

  double
  WindowIteration::judge(const Policy &policy, const ConstView sketched_forces)
  {
    const Phase phase(lhs.clock, &Report::Times::verification);
    Matrix r = load.sketch(omega, 1);
    const LowRank start = start_terms(lhs, window);
    Matrix terms = product(start.left, product(start.right, omega));
    add(1, r, terms);
    const double scale =
      std::hypot(magnitude_of(lhs.grid.space, terms).l2,
                 magnitude_of(lhs.grid.space, sketched_forces).l2);

    add(-1, sketched_forces, r);
    const Matrix sums =
      times(lhs.grid, *x, s,
            side_by_side(lhs.equation.mass.transposed_times(omega),
                         lhs.equation.stiffness.transposed_times(omega)));
    lhs.pencil.apply_mass(sums.columns(0, sketch_width), terms);
    add(-1, terms, r);
    lhs.pencil.apply_stiffness(sums.columns(sketch_width, sketch_width), terms);
    add(-1, terms, r);

    residual_norm = lhs.grid.max(magnitude_of(lhs.grid.space, r).l2);
    if (!std::isfinite(residual_norm))
      return infinity;
    accuracy.residual = lhs.grid.max(relative(residual_norm, scale));
    // Far from the goal, the solves of an estimate would tell little that is
    // new.
    if (const double foretold = excess_per_residual * residual_norm;
        foretold > far_from_goal && std::isfinite(foretold))
      return foretold;
    accuracy.error = policy.error_of(load.window(), extent, std::move(r));
    // A window may also use what it adds to the scale of the promise.
    const double gained =
      1 - std::max(relative(window.extent.change.l2, extent.change.l2),
                   relative(window.extent.change.max, extent.change.max));
    const bool is_by_change = extent.change.l2 <= extent.state.l2 &&
                              extent.change.max <= extent.state.max;
    accuracy.error /=
      std::max(1., is_by_change ? gained * policy.n_windows(window) / 2 : 0);
    // Only the residual is free of J, which may be wrong.
    const double result = std::max(accuracy.error / (error_goal * tolerance),
                                   accuracy.residual / tolerance);
    excess_per_residual =
      n_iterations > 1 ? relative(result, residual_norm) : 0;
    return result;
  }

  WindowIteration::State
  WindowIteration::iterate(LinearizedSolver &solver, const bool is_new)
  {
    if (n_iterations == 0 || is_new)
    {
      used = {};
      anderson.clear();
      n_stalls = 0;
      excess_per_residual = 0;
      if (!sample(*solver.linearization))
        return State::failed;
    }
    if (used.n_columns() == 0)
      used = std::move(found);
    else
    {
      add(-1, used, found);
      anderson.step(used, std::move(found));
    }

    Matrix weights = forces.rule.force.applied_to(chosen.weights);
    assign(-1, weights, weights);
    load.keep_terms(1);
    load.add_term({used.clone(), std::move(weights)});
    Window linear = load.window();
    linear.guess = x ? &*x : seed;
    linear.reduction = std::clamp(0.3 / excess, forcing_term, 0.5);
    linear.known_residual = residual_norm;
    linear.is_final = excess * forcing_term < good_excess;
    ++n_iterations;
    auto outcome = solver.policy.solve(linear);
    auto *const solution = std::get_if<Solution>(&outcome);
    if (solution == nullptr)
      return State::failed;
    x = std::move(*solution);
    extent = extent_with(
      lhs.grid.space, window,
      states_at(lhs.grid, *x, s, window.n_steps, {window.n_steps - 1, 1}));
    extent.state.include(x->extent.state);
    extent.change.include(x->extent.change);
    if (!sample(*solver.linearization))
      return State::failed;

    Matrix sketch = product(found, product(chosen.weights, force_omega));
    solver.linearization->add_product(1, times(lhs.grid, *x, s, force_omega),
                                      sketch);
    const double before = std::exchange(excess, judge(solver.policy, sketch));
    if (excess <= good_excess)
    {
      excess = judge(solver.policy, true_forces());
      if (excess <= 1)
        return State::passed;
      anderson.clear();
      const double missed = std::exchange(excess, 0);
      const bool goes_on = std::isfinite(missed) && ++n_checks < most_checks &&
                           sample(*solver.linearization);
      excess = missed;
      return goes_on ? State::converging : State::failed;
    }
    const bool is_slow = excess > slow * before && n_iterations > 2;
    n_stalls += is_slow && excess > stalled * before ? 1 : 0;
    accelerates = accelerates || (n_iterations > 1 && excess > brisk * before);
    if (!std::isfinite(excess) || n_stalls > most_stalls ||
        n_iterations >= most_iterations)
      return State::failed;
    return is_slow ? State::slow : State::converging;
  }

  Matrix
  WindowIteration::average() const
  {
    Matrix weights = ones(forces.n_columns, 1);
    assign(1 / static_cast<double>(forces.n_columns), weights, weights);
    return x ? times(lhs.grid, *x, s, weights) :
               Matrix(lhs.pencil.local_size(), 1);
  }

  Solution
  WindowIteration::accept()
  {
    x->accuracy = accuracy;
    x->extent = extent;
    if (x->factors)
      x->factors->left = x->factors->left.clone();
    return std::move(*x);
  }
} // namespace ParaDiag::internal
