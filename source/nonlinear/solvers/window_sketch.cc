#include "nonlinear/solvers/window_sketch.h"

#include "base/linalg/dense.h"
#include "time/window/sketch.h"

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    make_omega(const std::size_t n_steps, const std::size_t n_stages)
    {
      Matrix sums(n_steps * n_stages, WindowSketch::n_parts);
      for (std::size_t j = 0; j < sums.n_rows(); ++j)
        sums(j, j / n_stages * WindowSketch::n_parts / n_steps) = 1;
      return side_by_side(
        random_sketch(sums.n_rows(), WindowSketch::n_random, 14), sums);
    }
  } // namespace

  WindowSketch::WindowSketch(const WindowOperator &lhs, const Window &window)
    : omega(make_omega(window.n_steps, lhs.equation.n_stages()))
  {
    const TermWeights &weights = window.terms->weights;
    for (std::size_t part = 0; part < weights.n_parts(); ++part)
      term_omegas.push_back(weights.of_part(part).transposed_times(omega));
  }

  Matrix
  WindowSketch::residual(const WindowOperator &left,
                         const AugmentedLoad &load,
                         const Solution &x,
                         const ConstView terms) const
  {
    Matrix r =
      difference(load.sketch(omega.columns(0, terms.n_columns)), terms);
    subtract_sketch(left, x, omega.columns(0, terms.n_columns), r);
    return r;
  }

  Solution
  WindowSketch::low_rank_residual(Matrix r) const
  {
    // The random part keeps the Frobenius norm of R, and the rest its sums.
    Matrix time_factors = transposed(omega);
    for (std::size_t i = 0; i < time_factors.n_rows(); ++i)
    {
      const double squares =
        std::max(squared_norm(time_factors.rows(i, 1)), epsilon);
      assign(i < n_random ? 1 / std::sqrt(squares) : 1 / squares,
             time_factors.rows(i, 1), time_factors.rows(i, 1));
    }
    return {{}, LowRank{std::move(r), std::move(time_factors)}};
  }
} // namespace ParaDiag::internal
