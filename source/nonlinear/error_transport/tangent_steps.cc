#include "nonlinear/error_transport/tangent_steps.h"

#include "base/linalg/dense.h"
#include "nonlinear/steps/anderson.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The share of any entry that N' - J may move between two samples, and
    /// the most steps between those.
    constexpr double slight = 0.05;
    constexpr std::size_t widest_spacing = 16;

    /// The iterations on a step at which a new Jacobian is taken, from which a
    /// norm decides, and at most.
    constexpr unsigned int renewing_iteration = 4;
    constexpr unsigned int settling_iteration = 7;
    constexpr unsigned int most_iterations = 40;
  } // namespace

  void
  TangentSteps::take(const std::size_t step)
  {
    // The solver has kept each of its Jacobians near N', and has factorised it.
    const std::vector<JacobianUse> &uses = error_state.linearized.jacobians;
    while (n_adopted == 0 ||
           (n_adopted < uses.size() && uses[n_adopted].first_step <= step))
      jacobian.use(uses[n_adopted++].jacobian);

    // A stiff matrix that has been switched off would smear errors out, and no
    // remainder would show that. The terms alone may make the matrix regular.
    if (jacobian.is_stale(tangent.term, step * s + s - 1) ||
        !error_state.factorize(jacobian))
    {
      tangent.move_to(step * s, s, 1);
      tangent.renew(jacobian);
      if (!error_state.factorize(jacobian))
      {
        error_state.has_failed = true;
        error_state.measure(step + 1);
        return;
      }
    }
    Matrix load(lhs.pencil.local_size(), s);
    subtract_images(
      lhs.pencil,
      side_by_side(
        perturbation.weighted(lhs.equation.mass, &Perturbation::Steps::state),
        perturbation.weighted(lhs.equation.stiffness,
                              &Perturbation::Steps::state)),
      load);
    for (std::size_t part = 0; part < weights.n_parts() && weights.n_lags() > 0;
         ++part)
      add(-1,
          perturbation.weighted(weights.of_part(part),
                                &Perturbation::Steps::term, part),
          load);

    std::size_t &n_watched = error_state.carried.n_watched;
    n_watched = error_state.is_abrupt(step, step + 1) ?
                  widest_spacing :
                  n_watched - std::min<std::size_t>(n_watched, 1);
    // What a storage_remainder is depends on the Jacobian.
    const bool is_new =
      std::exchange(last_jacobian, jacobian.current).lock() != jacobian.current;
    const bool samples =
      (is_new && weights.storage != nullptr) ||
      (step + 1) % error_state.carried.spacing == 0 ||
      step + 1 == error_state.window.n_steps ||
      error_state.is_abrupt(step,
                            std::min(step + 2, error_state.window.n_steps));
    Matrix owed = std::exchange(error_state.carried.owed_terms, {});
    if (samples)
      owed = {};
    const View storage_remainder = error_state.carried.storage_remainder;
    if (weights.storage != nullptr)
    {
      owed = padded(owed, n_term_rows, s);
      copy(repeated(storage_remainder, s), weights.stored(owed));
    }
    if (owed.n_columns() > 0)
      weights.add_own(-1, owed, load);
    const Matrix residual = tangent.residual(step * s, identity(s));
    const std::vector<Matrix> &known = error_state.linearized.defects;
    const bool is_known = step < known.size() && known[step].n_columns() > 0;
    const Matrix both =
      solved(jacobian, is_known ? load.clone() : side_by_side(load, residual));
    Matrix y(both.columns(0, s));
    const ConstView defects =
      is_known ? ConstView(known[step]) : both.columns(s, s);
    const Matrix turned = sign_alignment(y, defects);
    add(1, residual, load);
    add(1, defects, y);

    ++error_state.carried.n_unsampled;
    Matrix rest;
    if (samples)
    {
      rest = correct(step, load, y);
      add(1, weights.stored(rest).columns(s - 1, 1), storage_remainder);
    }
    add(1, turned, y);
    Matrix state(y.columns(s - 1, 1));
    Matrix term(n_term_rows, weights.n_lags() > 0 ? 1 : 0);
    if (weights.n_lags() > 0)
      jacobian.add_product(1, state, term);
    if (samples && weights.n_lags() > 0)
      add(1, rest.columns(s - 1, 1), term);
    if (owed.n_columns() > 0 && weights.n_lags() > 0)
      add(1, owed.columns(s - 1, 1), term);
    perturbation.push(std::move(state), std::move(term));
    if (samples)
      error_state.sample(step * s + s - 1, step + 1);
  }

  Matrix
  TangentSteps::correct(const std::size_t step,
                        const ConstView load,

                        Matrix &y)
  {
    TransportState &carried = error_state.carried;
    tangent.move_to(step * s, s, carried.spacing);
    Matrix rest = remainder(y);
    // A single weight is applied after the solve, since that of an explicit
    // scheme is zero.
    const bool has_one_weight = s == 1 && weights.storage == nullptr;
    const double whole_weight = has_one_weight ? weights.force.norm() : 1;
    const double own_weight =
      has_one_weight ? weights.force.leading()(0, 0) : 1;
    Matrix response(y.n_rows(), s);
    if (has_one_weight)
      copy(rest, response);
    else
      weights.add_own(1, rest, response);
    jacobian.solve(response);
    carried.share->observe(scaled(-whole_weight, response.columns(s - 1, 1)),
                           y.columns(s - 1, 1), perturbation.envelope,
                           carried.n_unsampled);
    const double share = whole_weight * share_of(response, y);
    const auto share_in = [&](const std::size_t n_steps)
    { return share * accumulation(run.rules.main.equation, n_steps); };

    // It stands for the steps since the last sample, unless it has changed too
    // much for that.
    const bool is_smooth = !error_state.is_abrupt(step, step + 1) &&
                           share_in(carried.n_unsampled) <= 2 * slight;
    if (!is_smooth ||
        (!has_one_weight && max_norm(weights.force.leading()) == 0))
      carried.spacing = 1;
    else if (share_in(carried.spacing) > slight)
      carried.spacing = (carried.spacing + 1) / 2;
    else if (share_in(2 * carried.spacing) <= slight)
      carried.spacing = std::min(2 * carried.spacing, widest_spacing);

    const std::size_t n_steps = is_smooth ? carried.n_unsampled : 1;
    if (!is_smooth && own_weight * share > slight * whole_weight)
      rest = solve_fully(load, y);
    else
      add(-own_weight, response, y);
    if (n_steps > 1)
      carried.owed_terms = scaled(static_cast<double>(n_steps - 1), rest);

    return rest;
  }

  Matrix
  TangentSteps::remainder(const ConstView y)
  {
    Matrix rest =
      tangent.remainder(jacobian, y, error_state.difference_factor());
    add(-1, repeated(error_state.carried.storage_remainder, s),
        weights.stored(rest));
    return rest;
  }

  double
  TangentSteps::share_of(const ConstView x, const ConstView y) const
  {
    return lhs.grid.max(
      (*error_state.carried.share)(x, y, perturbation.envelope));
  }

  Matrix
  TangentSteps::solve_fully(const ConstView load, Matrix &y)
  {
    std::optional<Matrix> rest = iterate(load, y);
    // In a small field, the perturbation may be far too large to be
    // magnified.
    if (!rest && std::exchange(error_state.most_magnification, 1) > 1)
      rest = iterate(load, y);
    if (rest)
      return std::move(*rest);
    // A term may be switched between two stages.
    if (Matrix stages(load); s > 1 && tangent.solve_by_stages(jacobian, stages))
      y = std::move(stages);
    else
      error_state.has_failed = true;
    return {n_term_rows, s};
  }

  std::optional<Matrix>
  TangentSteps::iterate(const ConstView load, Matrix &y)
  {
    Anderson anderson(lhs.grid.space, most_iterations / 4);
    for (unsigned int count = 1; count <= most_iterations; ++count)
    {
      Matrix rest = remainder(y);
      Matrix change(load);
      weights.add_own(-1, rest, change);
      jacobian.solve(change);
      add(-1, y, change);
      const double size =
        relative(lhs.grid.max(max_norm(change)), lhs.grid.max(max_norm(y)));
      // Entries at the last digit of the state have no derivative to converge
      // to.
      if (share_of(change, y) <= slight ||
          (count >= settling_iteration && size <= slight))
      {
        add(1, change, y);
        return rest;
      }
      if (count == renewing_iteration && size > slight &&
          tangent.renew(jacobian))
      {
        anderson.clear();
        y = solved(jacobian, Matrix(load));
      }
      else
        anderson.step(y, std::move(change));
    }
    y = solved(jacobian, Matrix(load));
    return std::nullopt;
  }
} // namespace ParaDiag::internal
