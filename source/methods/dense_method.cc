#include "methods/dense_method.h"

#include "linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  Iterate::Iterate(const Verifier &verifier, const Window &window)
    : verifier(verifier)
    , window(window)
    , load(window.load.dense())
    , load_norm(verifier.norm(load))
    , x(load.n_rows(), load.n_columns(), Pages::on_demand)
  {
    if (load_norm == 0 && verifier.context.grid.max(max_norm(load)) == 0)
      verdict = {0, 0, 0, true, window.largest_state};
  }

  void
  Iterate::update(const double keep, Matrix correction)
  {
    const Phase phase(verifier.context.clock, &Report::Times::verification);
    if (!is_zero())
      add(keep, x, correction);
    x = std::move(correction);
    own_residual.reset();
    Matrix &difference =
      own_residual.emplace(apply_window(verifier.context, x, window.n_steps));
    assign(-1, difference, difference);
    add(1, load, difference);
    verdict = verifier.judge(window, x, difference, load_norm);

    const bool better = verdict.residual < 0.95 * best_residual ||
                        verdict.error < 0.95 * best_error;
    n_stalls = better ? 0 : n_stalls + 1;
    best_residual = std::min(best_residual, verdict.residual);
    best_error = std::min(best_error, verdict.error);
  }

  DenseMethod::DenseMethod(const Context &context, const Plan &plan)
    : context(context)
    , plan(plan)
    , verifier(context,
               Verifier::natural_sigma(context.equation, plan.window_length))
  {
  }

  double
  DenseMethod::growth(const std::size_t n_steps) const
  {
    return std::clamp(verifier.growth(n_steps), 1., 1e100);
  }

  Solution
  DenseMethod::refine(const Method method,
                      const Window &window,
                      const std::function<Matrix(Iterate &)> &correction,
                      const unsigned int &n_iterations) const
  {
    Iterate iterate(verifier, window);

    for (unsigned int round = 1; !iterate.passed(); ++round)
    {
      iterate.update(1, correction(iterate));
      if (iterate.passed() ||
          (iterate.n_stalls > 0 && iterate.verdict.tolerable))
        break;
      const bool out_of_iterations =
        (method == Method::low_rank_update ? round : n_iterations) >=
        context.settings.max_iterations;
      if (out_of_iterations)
        verifier.give_up(method, iterate.verdict, n_iterations,
                         "Raise max_iterations, or take a smaller alpha.");
      if (iterate.n_stalls > 2 || !std::isfinite(iterate.verdict.residual))
        verifier.give_up(method, iterate.verdict, n_iterations,
                         "Leave alpha to the library, shorten the windows, or "
                         "use Method::sequential.");
    }
    context.report.n_iterations =
      std::max(context.report.n_iterations, n_iterations);
    return iterate.accept();
  }
} // namespace ParaDiag::internal
