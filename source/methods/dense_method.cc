#include "methods/dense_method.h"

#include "linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    double
    whole_load_norm(const WindowOperator &lhs,
                    const Window &window,
                    const ConstView load)
    {
      const LowRank terms = start_terms(lhs, window);
      const std::size_t first =
        lhs.grid.mine(window.n_steps).first * lhs.equation.n_stages();
      Matrix column(load.n_rows, 1);
      double squares = 0;
      for (std::size_t j = 0; j < load.n_columns; ++j)
      {
        copy(load.columns(j, 1), column);
        multiply(terms.left, terms.right.columns(first + j, 1), column, 1, 1);
        squares += squared_norm(column);
      }
      return std::sqrt(lhs.grid.sum(squares));
    }
  } // namespace

  Iterate::Iterate(const Verifier &verifier, const Window &window)
    : verifier(verifier)
    , window(window)
    , load(window.load.dense())
    , load_norm(whole_load_norm(verifier.estimator.lhs, window, load))
    , x(load.n_rows(), load.n_columns(), Pages::on_demand)
  {
    const WindowOperator &lhs = verifier.estimator.lhs;
    if (lhs.grid.max(max_norm(load)) == 0)
      verdict = {{}, 0, true, window.extent};
    else if (window.guess != nullptr && !window.guess->factors)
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
                     estimator.survey(window, x), load_norm);

    const bool better = verdict.accuracy.residual < 0.95 * best_residual ||
                        verdict.accuracy.error < 0.95 * best_error;
    n_stalls = better ? 0 : n_stalls + 1;
    best_residual = std::min(best_residual, verdict.accuracy.residual);
    best_error = std::min(best_error, verdict.accuracy.error);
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

  double
  DenseMethod::iteration_alpha() const
  {
    if (settings.alpha != 0)
      return settings.alpha;
    return std::clamp(std::sqrt(estimator.spectrum.error_noise), 1e-4, 0.1) /
           growth(plan.window_length);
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
        return Unverified{iterate.accept(counts),
                          "Raise max_iterations, or take a smaller alpha.",
                          false};
      if (iterate.n_stalls > 2 ||
          !std::isfinite(iterate.verdict.accuracy.residual))
        return Unverified{iterate.accept(counts),
                          "Leave alpha to the library, shorten the windows, or "
                          "use Method::sequential."};
    }
    return iterate.accept(counts);
  }
} // namespace ParaDiag::internal
