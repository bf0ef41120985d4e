#include "linear/projection/basis_extension.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The longest difference of this @p order between the columns of @p y,
    /// with zero before them. Over the step size it is a mean of derivatives.
    Matrix
    longest_difference(const ConstView y, const unsigned int order)
    {
      Symbol::Differences weights{};
      weights.at(order) = 1;
      const Matrix differences =
        Symbol::from_differences(weights).applied_to(y);
      Matrix longest(y.n_rows, 1);
      // The first second difference would hold the velocity before the window.
      for (std::size_t k = order - 1; k < y.n_columns; ++k)
        if (squared_norm(differences.columns(k, 1)) > squared_norm(longest))
          copy(differences.columns(k, 1), longest);
      return longest;
    }
  } // namespace

  double
  frobenius_norm(const Communicator &space, const LowRank &a)
  {
    const Matrix space_gram = inner_product(space, a.left, a.left);
    const Matrix time_gram = outer_product(a.right, a.right);
    return std::sqrt(std::abs(
      dot(space_gram.column(0), time_gram.column(0), a.rank() * a.rank())));
  }

  StepNorms
  ProjectedWindow::step_norms(
    const ConstView y,
    const std::function<Matrix(ConstView)> &coordinates)
  {
    const std::size_t s = estimator.lhs.equation.n_stages();
    ColumnNorms result(2, y.n_columns);
    std::size_t largest = s - 1;
    for (std::size_t j = 0; j < y.n_columns; ++j)
    {
      result(0, j) = result(1, j) = std::sqrt(squared_norm(y.columns(j, 1)));
      if (j % s == s - 1 && result(0, j) > result(0, largest))
        largest = j;
    }
    const double length =
      result(0, largest) + std::numeric_limits<double>::min();
    const std::size_t n_last = std::min<std::size_t>(2, window.n_steps);
    const Matrix formed =
      product(space->basis(),
              coordinates(side_by_side(
                y.columns(largest, 1),
                states_of(y, s).columns(window.n_steps - n_last, n_last))));
    last_states = Matrix(formed.columns(1, n_last));
    const ConstView change = formed.columns(0, 1);
    const Norms size = norms_of(estimator.lhs.grid.space, change);
    scale_rows({size.l2 / length, size.max / length}, result);
    StepNorms norms{std::move(result),
                    peaks_with(estimator.lhs.grid.space, window, change)};
    if (const unsigned int order = window.probed.order; order > 0)
      norms.derivative =
        global_norm(
          estimator.lhs.grid.space,
          product(space->basis(), coordinates(longest_difference(y, order)))) /
        std::pow(window.probed.kinematics.step_size, order);
    return norms;
  }

  bool
  ProjectedWindow::wants_high_pole(const ConstView time_factors)
  {
    if (estimator.lhs.equation.has_unequal_steps())
      return high_shift && ++n_turns % 2 == 0;
    const std::size_t step =
      time_factors.n_rows * estimator.lhs.equation.n_stages();
    const std::size_t size = time_factors.n_rows * time_factors.n_columns;
    return high_shift && size > step &&
           dot(time_factors.data, time_factors.data + step, size - step) <
             -0.5 * squared_norm(time_factors);
  }

  const ShiftedSolver &
  ProjectedWindow::high_pole()
  {
    if (!high_solver)
    {
      const Phase phase(estimator.lhs.clock, &Report::Times::factorization);
      high_solver = estimator.lhs.solvers.get(*high_shift, 1);
    }
    return *high_solver;
  }
} // namespace ParaDiag::internal
