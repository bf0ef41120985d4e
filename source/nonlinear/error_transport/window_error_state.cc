#include "nonlinear/error_transport/window_error_state.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Differences are taken over this many times the perturbation, which may
    /// be a single last digit, but over no more than this share of the
    /// solution.
    constexpr double magnification = 64;
    constexpr double longest_difference = 1e-4;

    constexpr double largest_storage_ratio = 1e3;

    std::vector<bool>
    switches_of(const Window &window)
    {
      constexpr double jump = 0.25;
      std::vector<bool> switches(window.n_steps);
      const ConstView a = window.terms->coefficients();
      for (std::size_t j = 0; j < a.n_rows; ++j)
      {
        const double largest = max_norm(a.rows(j, 1));
        for (std::size_t k = 1; k < a.n_columns; ++k)
          if (std::abs(a(j, k) - a(j, k - 1)) > jump * largest)
            switches[k * window.n_steps / a.n_columns] = true;
      }
      return switches;
    }
  } // namespace

  WindowErrorState::WindowErrorState(NonlinearRun &run,
                                     TransportState &carried,
                                     const Window &window,
                                     const Candidate &candidate,
                                     const ErrorScale &scale,
                                     const double limit)
    : run(run)
    , carried(carried)
    , window(window)
    , linearized(*candidate.linearized)
    , tangent(run, window, candidate)
    , most_magnification(magnification)
    , scale(scale)
    , limit(limit)
    , switches(switches_of(window))
  {
    measure(0);
  }

  bool
  WindowErrorState::is_abrupt(const std::size_t first,
                              const std::size_t end) const
  {
    for (std::size_t step = first; step < end; ++step)
      if (switches[step] ||
          (step < linearized.is_abrupt.size() && linearized.is_abrupt[step]))
        return true;
    return false;
  }

  bool
  WindowErrorState::factorize(FrozenJacobian &jacobian) const
  {
    const Phase phase(lhs.clock, &Report::Times::factorization);
    return lhs.grid.all(jacobian.factorize());
  }

  void
  WindowErrorState::sample(const std::size_t column,
                           const std::size_t n_steps_done)
  {
    const ConstView x = tangent.changes(column, carried.spacing);
    const double factor =
      epsilon *
      std::sqrt(static_cast<double>(std::exchange(carried.n_unsampled, 0))) *
      random_matrix(1, 1, 18, window.n_later_steps + n_steps_done)(0, 0);
    Matrix rounding(signs.n_rows(), 1, Pages::recycled);
    for (std::size_t i = 0; i < signs.n_rows(); ++i)
      rounding(i, 0) = factor * signs(i, 0) *
                       (std::abs(window.start(i, 0)) + std::abs(x(i, 0)));
    perturbation.displace(rounding);
    measure(n_steps_done);
  }

  void
  WindowErrorState::measure(const std::size_t n_steps_done)
  {
    const Norms size = max_over(
      lhs.grid.time,
      norms_of(lhs.grid.space, perturbation.state().rows(0, signs.n_rows())));
    const double release = storage_ratio();
    growth.largest.include({release * size.l2, release * size.max});
    error = lhs.grid.max(scale(size));
    if (has_failed)
      error = 1;
    carried.is_saturated = error >= 1;
    growth.error = std::max(growth.error, std::min(error, 1.));
    if (error <= limit)
      last_trusted = n_steps_done;
    else if (!growth.trusted_until)
      growth.trusted_until = run.extra.forcing.time(
        window.terms->stage_time(last_trusted * window.terms->rule.nodes.size())
          .step -
        1);
  }

  double
  WindowErrorState::storage_ratio() const
  {
    const TermWeights &weights = window.terms->weights;
    if (weights.storage == nullptr)
      return 1;
    Matrix content(signs.n_rows(), 1, Pages::recycled);
    lhs.pencil.apply_mass(perturbation.state(), content);
    const double at_start = lhs.grid.max(max_norm(content));
    const ConstView term = perturbation.term();
    add(1, weights.stored(term), content);
    return std::clamp(relative(lhs.grid.max(max_norm(content)), at_start), 1.,
                      largest_storage_ratio);
  }

  double
  WindowErrorState::difference_factor() const
  {
    return std::min(most_magnification, longest_difference / error);
  }
} // namespace ParaDiag::internal
