#include "linear/verification/error_estimator.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Directions of the defects that are this much weaker than the strongest
    /// are lost in the Gram matrix.
    constexpr double weakest_direction = 1e-6;

    /// Columns that a thread solves at once.
    constexpr std::size_t slab_width = 8;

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

  Defects
  sizes_of(const Communicator &space,
           const ConstView space_factors,
           const ConstView weights)
  {
    Matrix heights(space_factors.n_columns, 1);
    for (std::size_t i = 0; i < space_factors.n_columns; ++i)
      heights(i, 0) = max_norm(space_factors.columns(i, 1));
    space.max(heights);

    Defects defects{ColumnNorms(2, weights.n_columns), {}, 0};
    const std::vector<double> squares = squared_norms(
      inner_product(space, space_factors, space_factors), weights);
    for (std::size_t j = 0; j < squares.size(); ++j)
    {
      double height = 0;
      for (std::size_t i = 0; i < space_factors.n_columns; ++i)
        height += heights(i, 0) * std::abs(weights(i, j));
      defects.by_column(0, j) = std::sqrt(squares[j]);
      defects.by_column(1, j) = std::min(height, defects.by_column(0, j));
    }
    return defects;
  }

  void
  add_unplaced(const Communicator &space,
               const ConstView sketch,
               Defects &defects)
  {
    const Norms size = norms_of(space, sketch);
    defects.unplaced.l2 += size.l2;
    defects.unplaced.max +=
      size.max * std::sqrt(static_cast<double>(sketch.n_columns));
  }

  ErrorEstimator::ErrorEstimator(const WindowOperator &lhs,
                                 const ShiftInvert &op,
                                 const Spectrum &spectrum,
                                 const std::size_t n_steps,
                                 const std::size_t n_followed_steps)
    : lhs(lhs)
    , op(op)
    , spectrum(spectrum)
    , amplification(lhs.equation, spectrum, n_followed_steps)
    , n_run_steps(n_steps)
  {
  }

  Defects
  ErrorEstimator::measure(const ConstView residual,
                          const std::size_t n_steps) const
  {
    const auto to_defects = [&](const View slab)
    {
      op.solver.solve(slab, rough);
      op.units.measure(slab);
    };
    Defects defects{norms_by_column(residual, n_steps, to_defects),
                    {},
                    frobenius_norm(lhs.grid, residual)};
    if (needs_sums())
    {
      Matrix sums = to_rows(lhs.grid, Matrix(residual), n_steps, 1);
      for (std::size_t k = 1; k < n_steps; ++k)
        add(1, sums.columns(k - 1, 1), sums.columns(k, 1));
      defects.summed =
        norms_by_column(to_steps(lhs.grid, std::move(sums), residual.n_rows, 1),
                        n_steps, to_defects);
    }
    return defects;
  }

  bool
  ErrorEstimator::needs_sums() const
  {
    // Here epsilon n^2 comes near the usual tolerance.
    constexpr std::size_t long_run = 4096;
    return lhs.equation.mass.differences() && spectrum.is_normal &&
           n_run_steps > long_run;
  }

  Defects
  ErrorEstimator::measure(const ConstView vectors,
                          const ConstView coordinates,
                          const ProbedDerivative &probed) const
  {
    const Phase phase(lhs.clock, &Report::Times::verification);
    const Communicator &space = lhs.grid.space;
    const Matrix directions =
      dominant_directions(coordinates, weakest_direction);
    Matrix space_factors = product(vectors, directions);
    const Matrix residuals = op.multiply(space_factors);
    op.units.measure(space_factors);
    const Matrix weights = inner_product(directions, coordinates);

    Defects defects = sizes_of(space, space_factors, weights);
    // The derivative obeys the same equation, with the derivative of the load.
    if (probed.order > 0)
      defects.of_derivative =
        sizes_of(space, space_factors,
                 probed.kinematics.derivatives(probed.order, weights,
                                               Matrix(weights.n_rows(), 2)))
          .by_column;
    for (const double square :
         squared_norms(inner_product(space, residuals, residuals), weights))
      defects.residual_norm += square;
    defects.residual_norm = std::sqrt(defects.residual_norm);
    return defects;
  }

  void
  ErrorEstimator::add_sketch(Defects &defects, Matrix sketch) const
  {
    const Communicator &space = lhs.grid.space;
    defects.residual_norm =
      std::hypot(defects.residual_norm, norms_of(space, sketch).l2);
    op.solve(sketch, rough);
    op.units.measure(sketch);
    add_unplaced(space, sketch, defects);
  }

  ColumnNorms
  ErrorEstimator::norms_by_column(
    const ConstView x,
    const std::size_t n_steps,
    const std::function<void(View)> &transform) const
  {
    const std::size_t s = lhs.equation.n_stages();
    const std::size_t first = lhs.grid.mine(n_steps).first * s;
    Matrix squares(1, n_steps * s);
    Matrix heights(1, n_steps * s);
    const auto measure_slab = [&](const std::size_t index)
    {
      const std::size_t start = index * slab_width;
      ConstView slab =
        x.columns(start, std::min(slab_width, x.n_columns - start));
      Matrix transformed;
      if (transform)
      {
        transformed = Matrix(slab);
        transform(transformed);
        slab = transformed;
      }
      for (std::size_t j = 0; j < slab.n_columns; ++j)
      {
        squares(0, first + start + j) = squared_norm(slab.columns(j, 1));
        heights(0, first + start + j) = max_norm(slab.columns(j, 1));
      }
    };
    parallel_for((x.n_columns + slab_width - 1) / slab_width, measure_slab,
                 lhs.solvers.thread_safe);
    lhs.grid.space.sum(squares);
    lhs.grid.space.max(heights);

    ColumnNorms result(2, n_steps * s);
    for (std::size_t j = 0; j < result.n_columns(); ++j)
    {
      result(1, j) = heights(0, j);
      result(0, j) = std::max(heights(0, j), std::sqrt(squares(0, j)));
    }
    share_steps(lhs.grid, result, s);
    return result;
  }

  double
  ErrorEstimator::run_factor(const Window &window) const
  {
    return amplification.later_growth(window.n_steps, window.n_later_steps) *
           later_growth * n_windows(window);
  }

  double
  ErrorEstimator::rounding_defect() const
  {
    // A loop that carries a velocity rounds that, and no second difference.
    const double n_summed =
      lhs.equation.mass.differences() ? static_cast<double>(n_run_steps) : 1;
    return epsilon * lhs.equation.mass.norm() / n_summed +
           spectrum.error_noise * lhs.equation.stiffness.norm() / op.sigma;
  }

  Norms
  ErrorEstimator::error(const Defects &defects) const
  {
    const double anywhere = amplification.worst_error_anywhere(
      defects.by_column.n_columns() / lhs.equation.n_stages());
    const auto placed = [&](const std::size_t norm)
    {
      const double direct =
        amplification.worst_error(defects.by_column.rows(norm, 1));
      return defects.summed.n_rows() == 0 ?
               direct :
               std::min(direct, amplification.worst_error_of_sums(
                                  defects.summed.rows(norm, 1)));
    };
    return {placed(0) + anywhere * defects.unplaced.l2,
            placed(1) + anywhere * defects.unplaced.max};
  }

  double
  ErrorEstimator::rounding_error(const ConstView lengths) const
  {
    return rounding_defect() * amplification.worst_error(lengths);
  }

  double
  ErrorEstimator::typical_rounding_error(const Window &window) const
  {
    const double spread = amplification.worst_error_anywhere(window.n_steps) *
                          std::sqrt(static_cast<double>(window.n_steps));
    return rounding_defect() * spread /
           std::max(1., amplification.growth(window.n_steps)) *
           run_factor(window);
  }

  StepNorms
  ErrorEstimator::step_norms(const Window &window, const ConstView x) const
  {
    const std::size_t s = lhs.equation.n_stages();
    ColumnNorms changes = norms_by_column(x, window.n_steps);
    const ConstView lengths = states_of(changes.rows(0, 1), s);
    std::size_t largest = 0;
    for (std::size_t k = 0; k < lengths.n_columns; ++k)
      largest = lengths(0, k) > lengths(0, largest) ? k : largest;
    return {
      std::move(changes),
      peaks_with(lhs.grid.space, window,
                 states_at(lhs.grid, x, s, window.n_steps, {largest, 1}))};
  }

  double
  ErrorEstimator::restart_error(const Window &window) const
  {
    // In the sums only the first step is left, with about the weight of a step.
    const double response =
      needs_sums() ? amplification.worst_error_of_sums(
                       padded(lhs.equation.mass.leading(), 1, window.n_steps)) :
                     state_response(window.n_steps);
    return response / std::max(1., amplification.growth(window.n_steps)) *
           run_factor(window);
  }

  double
  ErrorEstimator::state_response(const std::size_t n_steps) const
  {
    Matrix defects(1, n_steps * lhs.equation.n_stages());
    lhs.equation.mass.add_history(1, ones(1, lhs.equation.n_lags()), defects);
    for (std::size_t j = 0; j < defects.n_columns(); ++j)
      defects(0, j) = std::abs(defects(0, j));
    return amplification.worst_error(defects);
  }
} // namespace ParaDiag::internal
