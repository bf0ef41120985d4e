#include "linear/paper/circulant_method.h"

#include "base/linalg/dense.h"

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

  DenseIterate::DenseIterate(const ErrorEstimator &estimator,
                             const Window &window,
                             const Request &request)
    : estimator(estimator)
    , judge(request.judge)
    , window(window)
    , load(window.load.dense())
    , load_norm(whole_load_norm(estimator.lhs, window, load))
    , x(load.n_rows(), load.n_columns(), Pages::on_demand)
    , reduction(request.reduction)
  {
    const WindowOperator &lhs = estimator.lhs;
    if (lhs.grid.max(max_norm(load)) == 0)
    {
      const std::size_t n_columns = window.n_steps * lhs.equation.n_stages();
      measured = {&estimator,
                  {ColumnNorms(2, n_columns), {}},
                  {ColumnNorms(2, n_columns), window.peaks},
                  load_norm};
      verdict = judge.assess(window, measured);
    }
    else if (request.guess != nullptr && !request.guess->factors)
      update(0, expanded(lhs.grid, *request.guess, lhs.equation.n_stages()));
    if (reduction && !passed())
      enough =
        reduction->share * std::min(reduction->known_residual,
                                    frobenius_norm(lhs.grid, residual()));
  }

  void
  DenseIterate::update(const double keep, Matrix correction)
  {
    const Phase phase(estimator.lhs.clock, &Report::Times::verification);
    if (!is_zero())
      add(keep, x, correction);
    x = std::move(correction);
    own_residual.reset();
    Matrix &difference =
      own_residual.emplace(estimator.lhs.apply(x, window.n_steps));
    assign(-1, difference, difference);
    add(1, load, difference);
    if (reduction)
    {
      const double norm = frobenius_norm(estimator.lhs.grid, difference);
      measured = {&estimator};
      verdict = {relative(norm, load_norm), infinity, relative(norm, enough)};
    }
    else
    {
      measured = {&estimator, estimator.measure(difference, window.n_steps),
                  estimator.step_norms(window, x), load_norm};
      verdict = judge.assess(window, measured);
    }

    const bool better = verdict.residual < 0.95 * best_residual ||
                        verdict.error < 0.95 * best_error;
    n_stalls = better ? 0 : n_stalls + 1;
    best_residual = std::min(best_residual, verdict.residual);
    best_error = std::min(best_error, verdict.error);
  }

  double
  CirculantMethod::growth(const std::size_t n_steps) const
  {
    return std::clamp(estimator.amplification.growth(n_steps), 1., 1e100);
  }

  double
  CirculantMethod::iteration_alpha() const
  {
    if (settings.alpha != 0)
      return settings.alpha;
    return std::clamp(std::sqrt(estimator.spectrum.error_noise), 1e-4, 0.1) /
           growth(plan.window_length);
  }

  Candidate
  CirculantMethod::refine(
    const Window &window,
    const Request &request,
    const Limit limit,
    const std::function<Matrix(DenseIterate &, WindowCounts &)> &correction)
    const
  {
    DenseIterate iterate(estimator, window, request);
    WindowCounts counts;
    for (unsigned int round = 1; !iterate.passed(); ++round)
    {
      iterate.update(1, correction(iterate, counts));
      if (iterate.passed() ||
          (iterate.n_stalls > 0 && iterate.verdict.is_acceptable))
        break;
      if ((limit == Limit::rounds ? round : counts.n_iterations) >=
          settings.max_iterations)
        return iterate.propose(counts, true);
      if (iterate.n_stalls > 2 || !std::isfinite(iterate.verdict.residual))
        break;
    }
    return iterate.propose(counts);
  }
} // namespace ParaDiag::internal
