#include "methods/dense_method.h"

#include "linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  Iterate::Iterate(const Verifier &verifier, const Window &window)
    : verifier(verifier)
    , window(window)
    , load(window.load.dense(window.guess))
    , load_norm(frobenius_norm(verifier.estimator.lhs.grid, load))
    , x(load.n_rows(), load.n_columns(), Pages::on_demand)
  {
    const WindowOperator &lhs = verifier.estimator.lhs;
    if (load_norm == 0 && lhs.grid.max(max_norm(load)) == 0)
      verdict = {0, 0, 0, true, window.largest_state};
    else if (window.guess != nullptr)
      update(0, expanded(lhs.grid, *window.guess, lhs.equation.n_stages()));
  }

  void
  Iterate::update(const double keep, Matrix correction)
  {
    const ErrorEstimator &estimator = verifier.estimator;
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    if (!is_zero())
      add(keep, x, correction);
    x = std::move(correction);
    own_residual.reset();
    Matrix &difference =
      own_residual.emplace(estimator.lhs.apply(x, window.n_steps));
    assign(-1, difference, difference);
    add(1, load, difference);
    verdict =
      verifier.judge(window, estimator.measure(difference, window.n_steps),
                     estimator.profile(x, window.n_steps), load_norm);

    const bool better = verdict.residual < 0.95 * best_residual ||
                        verdict.error < 0.95 * best_error;
    n_stalls = better ? 0 : n_stalls + 1;
    best_residual = std::min(best_residual, verdict.residual);
    best_error = std::min(best_error, verdict.error);
  }

  DenseMethod::DenseMethod(const Setup &setup)
    : lhs(setup.lhs)
    , settings(setup.settings)
    , plan(setup.plan)
    , verifier(setup.verifier(natural_sigma(lhs.equation, plan.window_length)))
  {
  }

  double
  DenseMethod::growth(const std::size_t n_steps) const
  {
    return std::clamp(estimator.amplification.growth(n_steps), 1., 1e100);
  }

  Outcome
  DenseMethod::refine(
    const Window &window,
    const Limit limit,
    const std::function<Matrix(Iterate &, Counts &)> &correction) const
  {
    Iterate iterate(verifier, window);
    Counts counts;
    for (unsigned int round = 1; !iterate.passed(); ++round)
    {
      iterate.update(1, correction(iterate, counts));
      if (iterate.passed() ||
          (iterate.n_stalls > 0 && iterate.verdict.tolerable))
        break;
      if ((limit == Limit::rounds ? round : counts.n_iterations) >=
          settings.max_iterations)
        return Unverified{iterate.verdict, counts.n_iterations,
                          "Raise max_iterations, or take a smaller alpha."};
      if (iterate.n_stalls > 2 || !std::isfinite(iterate.verdict.residual))
        return Unverified{iterate.verdict, counts.n_iterations,
                          "Leave alpha to the library, shorten the windows, or "
                          "use Method::sequential."};
    }
    return iterate.accept(counts);
  }
} // namespace ParaDiag::internal
