#include "run/variable_bdf/step_limits.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// In resolutions, the longest step with a term that may bring a pulse or a
    /// growth at any time. It is no simple fraction, so that no period fits it.
    constexpr double step_per_resolution = pi / 4;

    /// The steps in a linear run, in a straight piece of an input, and in a
    /// curved one, at least.
    constexpr double steps_in_run = 16;
    constexpr double steps_in_line = 1.5;
    constexpr double steps_in_curve = 6;

    /// In accuracies and ranges, a change of an input that steps may pass over.
    constexpr double idle_variation = 0.01;

    /// How far the @p function moves in its piece @p i, with the jump into it.
    double
    variation(const PiecewisePolynomial &function, const std::size_t i)
    {
      const PiecewisePolynomial::Piece &piece = function.pieces[i];
      double largest = function.jump_before(i);
      for (std::size_t j = 0; j < function.width; ++j)
        for (const double s : {0.3, 0.6, 1.})
          largest =
            std::max(largest, std::abs(piece.value(j, s) - piece.value(j, 0)));
      return largest;
    }
  } // namespace

  StepLimits::StepLimits(const AdaptiveRun &run, const ResolvedInputs &inputs)
    : longest(run.extra.exist() ?
                step_per_resolution * run.callback_resolution :
                run.duration / steps_in_run)
  {
    for (const PiecewisePolynomial *const function : inputs.functions())
    {
      std::vector<Span> &spans = lists.emplace_back();
      for (std::size_t i = 0; i < function->pieces.size(); ++i)
        if (const PiecewisePolynomial::Piece &piece = function->pieces[i];
            variation(*function, i) >
            idle_variation * run.accuracy * function->range)
          spans.push_back(
            {piece.start, piece.end,
             (piece.end - piece.start) /
               (piece.degree > 1 ? steps_in_curve : steps_in_line)});
    }

    // The user may have listed the two ends of a pulse in the nonlinear term.
    std::vector<Span> &spans = lists.emplace_back();
    const std::size_t n_listed =
      run.extra.is_nonlinear() ? run.settings.times.size() : 0;
    const auto length = [&](const std::size_t step)
    {
      return step > 0 && step <= n_listed ?
               run.forcing.time(step) - run.forcing.time(step - 1) :
               0;
    };
    for (std::size_t step = 1; step <= n_listed; ++step)
      if (2 * length(step) < std::max(length(step - 1), length(step + 1)))
        spans.push_back({run.forcing.time(step - 1), run.forcing.time(step),
                         length(step) / steps_in_line});
  }

  double
  StepLimits::allowed(const double t, const double wanted) const
  {
    double step = std::min(wanted, longest);
    for (const std::vector<Span> &spans : lists)
      for (auto span = std::partition_point(spans.begin(), spans.end(),
                                            [t](const Span &own)
                                            { return own.end <= t; });
           span != spans.end() && span->start < t + step; ++span)
        step = std::min(step, std::max(span->step, span->start - t));
    return step;
  }
} // namespace ParaDiag::internal
