#include "nonlinear/error_transport/coarse_tangent_steps.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The steps of a stride where the solver has no factorisation for one, and
    /// the steps that make one worth computing.
    constexpr double own_stride = 16;
    constexpr std::size_t worth_factorizing = 128;

    /// A stride over the sigma of its matrix. It is a theta step that still
    /// halves the stiffest modes.
    constexpr double stride_reach = 1.5;

    /// How far below zero a stable stride may take a positive vector.
    constexpr double undershoot = 0.02;

    /// The most that an entry may grow in a stride.
    constexpr double stride_growth = 1.5;
  } // namespace

  Strides::Strides(Passage &passage)
    : passage(passage)
    , sigma(passage.trail.sigma > 0 ? passage.trail.sigma : own_stride * dt)
    , n_steps_each(static_cast<std::size_t>(stride_reach * sigma / dt + 0.01))
    , is_possible(pays() && is_usable())
  {
    if (!is_possible)
      n_steps_each = passage.window.n_steps;
  }

  bool
  Strides::pays()
  {
    const Trail &trail = passage.trail;
    const bool is_same =
      std::exchange(passage.carried.last_jacobian, trail.jacobian).lock() ==
      trail.jacobian;
    if (!is_same || trail.sigma > 0)
      passage.carried.spacing = 1;
    return lhs.grid.all(
             trail.sigma > 0 || passage.window.n_steps >= worth_factorizing ||
             (is_same && run.settings.n_steps >= worth_factorizing)) &&
           !run.rules.velocity && !lhs.equation.has_long_memory &&
           n_steps_each >= 2 && passage.window.n_steps >= 2;
  }

  bool
  Strides::is_usable()
  {
    const Pencil &pencil =
      jacobian.current ? jacobian.current->solvers().pencil : lhs.pencil;
    return lhs.grid.all(pencil.properties().symmetric) &&
           passage.factorize(jacobian);
  }

  bool
  Strides::take(const std::size_t first, const std::size_t end)
  {
    if (!is_possible || passage.is_abrupt(first, end))
      return false;
    tangent.move_to(middle_of(first, end), 1, n_steps_each);
    const auto renew = [&]
    { return tangent.renew(jacobian) && (is_possible = is_usable()); };
    if (jacobian.is_stale(tangent.term, middle_of(first, end)) && !renew())
      return is_possible = false;
    Outcome outcome = stride(first, end);
    if (outcome == Outcome::stale && may_renew)
    {
      outcome = renew() ? stride(first, end) : outcome;
      may_renew = outcome == Outcome::resolved;
    }
    return outcome == Outcome::resolved;
  }

  std::size_t
  Strides::middle_of(const std::size_t first, const std::size_t end) const
  {
    return (first + end) / 2 * s + s - 1;
  }

  Strides::Outcome
  Strides::stride(const std::size_t first, const std::size_t end)
  {
    const ConstView old = perturbation.state();
    const ConstView envelope = perturbation.envelope;

    // What becomes of the perturbation, of its envelope and of the residual.
    // Every stage has a share of that, in the weight that it gives a constant
    // force.
    Matrix parts(old.n_rows, 3);
    lhs.pencil.apply_mass(old, parts.columns(0, 1));
    lhs.pencil.apply_mass(envelope, parts.columns(1, 1));
    add(-sigma, tangent.remainder(jacobian, old, passage.difference_factor()),
        parts.columns(0, 1));
    const auto n_steps = static_cast<double>(end - first);
    const double force_weight =
      product(lhs.equation.stiffness.row_sums(), ones(s, 1))(0, 0);
    add(sigma / (n_steps * force_weight),
        tangent.residual(first * s, ones((end - first) * s, 1)),
        parts.columns(2, 1));
    jacobian.solve(parts);

    const double share = n_steps * dt / sigma;
    const double highest = stride_growth * lhs.grid.max(max_norm(envelope));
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
      is_resolved = is_resolved && gain <= stride_growth &&
                    std::abs(spread) <= highest &&
                    spread >= -undershoot * envelope(i, 0);
      is_stale =
        is_stale || (carried * old(i, 0) < 0 ?
                       gain > stride_growth :
                       std::abs(parts(i, 0)) >
                           std::max({std::abs(old(i, 0)), 2 * std::abs(spread),
                                     envelope(i, 0) / 2}) &&
                         gain <= stride_growth);
      // The explicit part gives 1 + x for exp(x).
      next(i, 0) = carried * (gain > 1 ? std::exp(gain - 1) / gain : 1);
    }
    if (!lhs.grid.all(is_resolved && !is_stale))
      return lhs.grid.all(!is_stale) ? Outcome::too_long : Outcome::stale;
    assign(share, parts.columns(2, 1), parts.columns(2, 1));
    add(1, turned_part(next, parts.columns(2, 1)), next);
    add(1, parts.columns(2, 1), next);
    Matrix term(next.n_rows(), 1);
    jacobian.add_product(1, next, term);
    perturbation.hold(next, term);
    passage.carried.n_unseen = end - first;
    passage.carried.spacing = 1;
    passage.look(middle_of(first, end), end);
    return Outcome::resolved;
  }
} // namespace ParaDiag::internal
