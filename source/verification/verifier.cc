#include "verification/verifier.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"
#include "settings/message.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// In tolerances: the error that is promised, and the estimate that is
    /// aimed for.
    constexpr double promised_error = 100;
    constexpr double error_goal = 20;

    /// How far above the estimated rounding of a plain loop a method may stall.
    constexpr double rounding_margin = 30;

    /// x / scale, where 0 / 0 is 0 and what is not a number is infinite.
    double
    relative(const double x, const double scale)
    {
      const double ratio = x == 0 ? 0 : x / scale;
      return std::isnan(ratio) || !std::isfinite(scale) ? infinity : ratio;
    }

    /// The factor for each step of a mode that lasts for about the square root
    /// of the window.
    double
    typical_decay(const std::size_t n_steps)
    {
      return 1 - std::min(0.5, 7 / std::sqrt(static_cast<double>(n_steps)));
    }

    const Spectrum &
    known_spectrum(const Context &context, const ShiftInvert &op)
    {
      const Phase phase(context.clock, &Report::Times::verification);
      std::optional<Spectrum> &spectrum = context.workspace.spectrum;
      if (!spectrum || spectrum->sigma != op.sigma)
        spectrum = probe(op);
      return *spectrum;
    }

    Matrix
    gram(const Communicator &space, const ConstView x)
    {
      Matrix result = inner_product(x, x);
      space.sum(result);
      return result;
    }

    /// The squared norm of column j of vectors * coordinates, from the vectors'
    /// Gram matrix.
    std::vector<double>
    squared_norms(const ConstView gram_matrix, const ConstView coordinates)
    {
      const Matrix image = product(gram_matrix, coordinates);
      std::vector<double> result(coordinates.n_columns);
      for (std::size_t j = 0; j < result.size(); ++j)
        result[j] = std::abs(
          dot(image.column(j), coordinates.column(j), coordinates.n_rows));
      return result;
    }
  } // namespace

  ShiftInvert
  factorize_near(const Context &context, const double sigma)
  {
    const Phase phase(context.clock, &Report::Times::factorization);
    const auto attempt = [&](const double shift)
    {
      context.grid.together([&] { context.workspace.solvers.get(1, shift); });
      return ShiftInvert(context.workspace.solvers, context.grid, shift);
    };
    // A failure of another rank from before this point is not ours to catch.
    context.grid.together([] {});
    try
    {
      return attempt(sigma);
    }
    catch (const InvalidInput &)
    {
      // -1 / sigma may be an eigenvalue. A singular pencil fails again.
      return attempt(0.7 * sigma);
    }
  }

  Verifier::Verifier(const Context &context, const double sigma)
    : context(context)
    , op(factorize_near(context, sigma))
    , spectrum(known_spectrum(context, op))
    , amplification(context.equation, spectrum, context.n_steps)
  {
    if (!(growth(context.n_steps) < 1e100))
      throw NoConvergence("Perturbations grow by more than 1e100 during the "
                          "run, so no window can be verified. "
                          "If the scheme is unstable for this step size, take "
                          "more steps; otherwise use Method::sequential.",
                          0, infinity);
  }

  double
  Verifier::natural_sigma(const WindowEquation &equation,
                          const std::size_t n_steps)
  {
    const double sigma = 1 / equation.rates(typical_decay(n_steps)).front();
    return sigma > 0 && std::isfinite(sigma) ?
             sigma :
             equation.stiffness.norm() / equation.mass.norm();
  }

  double
  Verifier::ringing_shift(const WindowEquation &equation,
                          const std::size_t n_steps)
  {
    return equation.rates(-typical_decay(n_steps)).front();
  }

  Defects
  Verifier::measure(const ConstView vectors, const ConstView coordinates) const
  {
    const Phase phase(context.clock, &Report::Times::verification);
    const Communicator &space = context.grid.space;
    const Matrix directions = dominant_directions(coordinates, 1e-6);
    const Matrix shapes = product(vectors, directions);
    const Matrix weights = inner_product(directions, coordinates);

    Matrix heights(shapes.n_columns(), 1);
    for (std::size_t i = 0; i < shapes.n_columns(); ++i)
      heights(i, 0) = max_norm(shapes.columns(i, 1));
    space.max(heights);

    Defects defects{Profile(2, coordinates.n_columns), {}, 0};
    const std::vector<double> squares =
      squared_norms(gram(space, shapes), weights);
    for (std::size_t j = 0; j < squares.size(); ++j)
    {
      double height = 0;
      for (std::size_t i = 0; i < shapes.n_columns(); ++i)
        height += heights(i, 0) * std::abs(weights(i, j));
      defects.by_column(0, j) = std::sqrt(squares[j]);
      defects.by_column(1, j) = std::min(height, defects.by_column(0, j));
    }
    for (const double square :
         squared_norms(gram(space, op.multiply(shapes)), weights))
      defects.residual_norm += square;
    defects.residual_norm = std::sqrt(defects.residual_norm);
    return defects;
  }

  void
  Verifier::add_sketch(Defects &defects, Matrix sketch) const
  {
    const Communicator &space = context.grid.space;
    defects.residual_norm =
      std::hypot(defects.residual_norm, magnitude_of(space, sketch).l2);
    op.solve(sketch);
    const Magnitude size = magnitude_of(space, sketch);
    defects.unplaced.l2 += size.l2;
    defects.unplaced.max +=
      size.max * std::sqrt(static_cast<double>(sketch.n_columns()));
  }

  Profile
  Verifier::profile(const ConstView x,
                    const std::size_t n_steps,
                    const std::function<void(View)> &transform) const
  {
    const std::size_t s = context.equation.n_stages();
    const std::size_t first = context.grid.mine(n_steps).first * s;
    Matrix squares(1, n_steps * s);
    Matrix heights(1, n_steps * s);
    constexpr std::size_t width = 8;
    parallel_for((x.n_columns + width - 1) / width,
                 [&](const std::size_t index)
                 {
                   ConstView slab =
                     x.columns(index * width,
                               std::min(width, x.n_columns - index * width));
                   Matrix transformed;
                   if (transform)
                   {
                     transformed = Matrix(slab);
                     transform(transformed);
                     slab = transformed;
                   }
                   for (std::size_t j = 0; j < slab.n_columns; ++j)
                   {
                     squares(0, first + index * width + j) =
                       squared_norm(slab.columns(j, 1));
                     heights(0, first + index * width + j) =
                       max_norm(slab.columns(j, 1));
                   }
                 },
                 context.workspace.solvers.thread_safe);
    context.grid.space.sum(squares);
    context.grid.space.max(heights);

    Profile result(2, n_steps * s);
    for (std::size_t j = 0; j < result.n_columns(); ++j)
    {
      result(1, j) = heights(0, j);
      result(0, j) = std::max(heights(0, j), std::sqrt(squares(0, j)));
    }
    share_steps(context.grid, result, s);
    return result;
  }

  double
  Verifier::norm(const ConstView x) const
  {
    std::vector<double> squares(x.n_columns + 1);
    for_pieces(x.n_columns, 64,
               [&](const std::size_t first, const std::size_t count)
               { squares[first] = squared_norm(x.columns(first, count)); });
    return std::sqrt(
      context.grid.sum(std::accumulate(squares.begin(), squares.end(), 0.)));
  }

  double
  Verifier::run_factor(const Window &window) const
  {
    return amplification.later_growth(window.n_steps, window.n_later_steps) *
           static_cast<double>(context.n_steps) /
           static_cast<double>(window.n_steps);
  }

  double
  Verifier::rounding_defect() const
  {
    return epsilon * context.equation.mass.norm() +
           spectrum.error_noise * context.equation.stiffness.norm() / op.sigma;
  }

  Verdict
  Verifier::judge(const Window &window,
                  const Defects &defects,
                  const Profile &states,
                  const double load_norm) const
  {
    const Phase phase(context.clock, &Report::Times::verification);
    const double tolerance = context.settings.tolerance;
    const ConstView delivered =
      states_of(states.view(), context.equation.n_stages());
    const Magnitude own{max_norm(delivered.rows(0, 1)),
                        max_norm(delivered.rows(1, 1))};

    Verdict verdict;
    verdict.largest_state = window.largest_state;
    verdict.largest_state.include(own);
    const Magnitude &scale = verdict.largest_state;
    const double anywhere = amplification.worst_error_anywhere(window.n_steps);
    const double error = std::max(
      relative(amplification.worst_error(defects.by_column.rows(0, 1)) +
                 anywhere * defects.unplaced.l2,
               scale.l2),
      relative(amplification.worst_error(defects.by_column.rows(1, 1)) +
                 anywhere * defects.unplaced.max,
               scale.max));
    const double rounding =
      relative(rounding_defect() * amplification.worst_error(states.rows(0, 1)),
               scale.l2);

    verdict.error = context.grid.max(
      relative(error == 0 ? 0 : error * run_factor(window), 1));
    verdict.residual =
      context.grid.max(relative(defects.residual_norm, load_norm));
    // A state that has died away has a residual of no consequence, which may
    // underflow.
    const bool negligible =
      context.grid.max(relative(own.max, scale.max)) < epsilon * epsilon;
    if (negligible && !std::isfinite(verdict.residual))
      verdict.residual = 0;
    verdict.excess = std::max(negligible ? 0 : verdict.residual / tolerance,
                              verdict.error / (error_goal * tolerance));
    const bool at_rounding =
      std::isfinite(rounding) && error <= rounding_margin * rounding;
    verdict.tolerable =
      context.grid.max(
        verdict.error <= promised_error * tolerance || at_rounding ? 0 : 1) ==
      0;
    return verdict;
  }

  Verdict
  Verifier::judge(const Window &window,
                  const ConstView x,
                  const ConstView residual,
                  const double load_norm) const
  {
    const Phase phase(context.clock, &Report::Times::verification);
    Profile defects = profile(residual, window.n_steps,
                              [&](const View slab) { op.solver.solve(slab); });
    return judge(window, {std::move(defects), {}, norm(residual)},
                 profile(x, window.n_steps), load_norm);
  }

  double
  Verifier::rounding_excess(const Window &window) const
  {
    const double spread = amplification.worst_error_anywhere(window.n_steps) *
                          std::sqrt(static_cast<double>(window.n_steps));
    const double error = rounding_defect() * spread /
                         std::max(1., growth(window.n_steps)) *
                         run_factor(window);
    return std::max(spectrum.residual_noise, error / error_goal) /
           context.settings.tolerance;
  }

  double
  Verifier::restart_excess(const Window &window) const
  {
    const WindowEquation &equation = context.equation;
    Matrix defects(1, window.n_steps * equation.n_stages());
    Matrix states(1, equation.n_lags());
    std::fill_n(states.column(0), states.n_columns(), 1.);
    equation.mass.add_history(1, states, defects);
    for (std::size_t j = 0; j < defects.n_columns(); ++j)
      defects(0, j) = std::abs(defects(0, j));
    const double error = amplification.worst_error(defects) /
                         std::max(1., growth(window.n_steps)) *
                         run_factor(window);
    // The load may be spread over all steps, and this residual is not.
    const double residual = std::sqrt(static_cast<double>(window.n_steps));
    return std::max(residual, error / error_goal) / context.settings.tolerance;
  }

  void
  Verifier::give_up(const Method method,
                    const Verdict &verdict,
                    const unsigned int n_iterations,
                    const std::string &remedy) const
  {
    const double run_growth = growth(context.n_steps);
    throw NoConvergence(
      text(
        "Method::", to_string(method), " did not converge: after ",
        n_iterations, " iterations the residual is ", verdict.residual,
        " and the estimated error ", verdict.error, ", for a tolerance of ",
        context.settings.tolerance, ". ",
        run_growth > 1e3 ?
          text(
            "Perturbations grow by a factor of ", run_growth,
            " during the run; if the scheme is unstable, take more steps. ") :
          "",
        remedy),
      n_iterations, verdict.residual);
  }
} // namespace ParaDiag::internal
