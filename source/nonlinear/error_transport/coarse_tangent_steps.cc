#include "nonlinear/error_transport/coarse_tangent_steps.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The steps of a coarse step where the solver has no factorisation for
    /// one, and the steps that make one worth computing.
    constexpr double own_length = 16;
    constexpr std::size_t worth_factorizing = 128;

    /// A coarse step over the sigma of its matrix. It is a theta step that
    /// still halves the stiffest modes.
    constexpr double length_over_sigma = 1.5;

    /// How far below zero a stable coarse step may take a positive vector.
    constexpr double undershoot = 0.02;

    /// The most that an entry may grow in a coarse step.
    constexpr double largest_growth = 1.5;
  } // namespace

  CoarseTangentSteps::CoarseTangentSteps(WindowErrorState &error_state)
    : error_state(error_state)
    , sigma(error_state.linearized.sigma > 0 ? error_state.linearized.sigma :
                                               own_length * dt)
    , n_steps_each(
        static_cast<std::size_t>(length_over_sigma * sigma / dt + 0.01))
    , is_possible(pays() && is_usable())
  {
    if (!is_possible)
      n_steps_each = error_state.window.n_steps;
  }

  bool
  CoarseTangentSteps::pays()
  {
    const ResidualAndJacobian &linearized = error_state.linearized;
    const auto &last = linearized.jacobians.back().jacobian;
    const bool is_same =
      std::exchange(error_state.carried.last_jacobian, last).lock() == last;
    if (linearized.sigma > 0)
      error_state.carried.spacing = 1;
    return lhs.grid.all(
             linearized.sigma > 0 ||
             error_state.window.n_steps >= worth_factorizing ||
             (is_same && run.settings.n_steps >= worth_factorizing)) &&
           !run.rules.velocity && !lhs.equation.has_long_memory &&
           n_steps_each >= 2 && error_state.window.n_steps >= 2;
  }

  bool
  CoarseTangentSteps::is_usable()
  {
    return lhs.grid.all(linearized_pencil().properties().symmetric) &&
           error_state.factorize(jacobian);
  }

  bool
  CoarseTangentSteps::take(const std::size_t first, const std::size_t end)
  {
    if (!is_possible || error_state.carried.n_watched > 0 ||
        error_state.is_abrupt(first, end))
      return false;
    tangent.move_to(middle_of(first, end), 1, n_steps_each);
    const auto renew = [&]
    { return tangent.renew(jacobian) && (is_possible = is_usable()); };
    if (jacobian.is_stale(tangent.term, middle_of(first, end)) && !renew())
      return is_possible = false;
    Outcome outcome = coarse_step(first, end);
    if (outcome == Outcome::stale && may_renew)
    {
      outcome = renew() ? coarse_step(first, end) : outcome;
      may_renew = outcome == Outcome::resolved;
    }
    return outcome == Outcome::resolved;
  }

  std::size_t
  CoarseTangentSteps::middle_of(const std::size_t first,
                                const std::size_t end) const
  {
    return (first + end) / 2 * s + s - 1;
  }

  CoarseTangentSteps::Outcome
  CoarseTangentSteps::coarse_step(const std::size_t first,
                                  const std::size_t end)
  {
    const ConstView old = perturbation.state();
    const ConstView envelope = perturbation.envelope;

    // What becomes of the perturbation, of its envelope and of the residual.
    // Every stage has a share of that, in the weight that it gives a constant
    // force.
    Matrix parts(old.n_rows, 3);
    lhs.pencil.apply_mass(old, parts.columns(0, 1));
    linearized_pencil().apply_mass(envelope, parts.columns(1, 1));
    const TermWeights weights = run.rules.main.term_weights();
    const Matrix rest =
      tangent.remainder(jacobian, old, error_state.difference_factor());
    add(-sigma, weights.rows_of(0, rest), parts.columns(0, 1));
    if (const ConstView last = perturbation.term(); weights.storage != nullptr)
      add(1, difference(weights.stored(last), weights.stored(rest)),
          parts.columns(0, 1));
    const auto n_steps = static_cast<double>(end - first);
    const double force_weight =
      product(lhs.equation.stiffness.row_sums(), ones(s, 1))(0, 0);
    add(sigma / (n_steps * force_weight),
        tangent.residual(first * s, ones((end - first) * s, 1)),
        parts.columns(2, 1));
    jacobian.solve(parts);

    const double share = n_steps * dt / sigma;
    const double highest = largest_growth * lhs.grid.max(max_norm(envelope));
    Matrix next(old.n_rows, 1);
    bool is_resolved = true;
    bool is_stale = false;
    for (std::size_t i = 0; i < old.n_rows; ++i)
    {
      const double carried = old(i, 0) + share * (parts(i, 0) - old(i, 0));
      const double spread = parts(i, 1);
      const double gain =
        relative(std::abs(carried), std::max(envelope(i, 0), std::abs(spread)));
      // The implicit part turns the sign of a mode that grows far too fast
      // for it.
      is_resolved = is_resolved && gain <= largest_growth &&
                    std::abs(spread) <= highest &&
                    spread >= -undershoot * envelope(i, 0);
      is_stale =
        is_stale || (carried * old(i, 0) < 0 ?
                       gain > largest_growth :
                       std::abs(parts(i, 0)) >
                           std::max({std::abs(old(i, 0)), 2 * std::abs(spread),
                                     envelope(i, 0) / 2}) &&
                         gain <= largest_growth);
      // The explicit part gives 1 + x for exp(x).
      next(i, 0) = carried * (gain > 1 ? std::exp(gain - 1) / gain : 1);
    }
    if (!lhs.grid.all(is_resolved && !is_stale))
      return lhs.grid.all(!is_stale) ? Outcome::too_long : Outcome::stale;
    assign(share, parts.columns(2, 1), parts.columns(2, 1));
    add(1, sign_alignment(next, parts.columns(2, 1)), next);
    add(1, parts.columns(2, 1), next);
    Matrix term(rest.n_rows(), 1);
    copy(weights.stored(rest), weights.stored(term));
    copy(weights.stored(rest), error_state.carried.storage_remainder);
    jacobian.add_product(1, next, term);
    perturbation.hold(next, term);
    error_state.carried.owed_terms = {};
    error_state.carried.n_unsampled = end - first;
    error_state.carried.spacing = 1;
    error_state.sample(middle_of(first, end), end);
    return Outcome::resolved;
  }
} // namespace ParaDiag::internal
