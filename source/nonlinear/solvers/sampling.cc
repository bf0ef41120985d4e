#include "nonlinear/solvers/sampling.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t n_functions = 128;

    /// The functions are exponentials, whose arguments change by about this
    /// much with the state's own size, and during the window.
    constexpr double state_rate = 1;
    constexpr double time_rate = 0.5;
  } // namespace

  Sampling::Sampling(const WindowOperator &lhs,
                     const Window &window,
                     const std::vector<double> &nodes)
    : lhs(lhs)
    , times(1, window.n_steps * nodes.size())
    , included(0, times.n_columns())
  {
    for (std::size_t step = 0; step < window.n_steps; ++step)
      for (std::size_t stage = 0; stage < nodes.size(); ++stage)
        times(0, step * nodes.size() + stage) =
          (static_cast<double>(step) + nodes[stage]) /
          static_cast<double>(window.n_steps);
  }

  Skeleton
  Sampling::choose(const Solution *x, const double accuracy) const
  {
    const std::size_t s = lhs.equation.n_stages();
    Matrix arguments(n_functions, times.n_columns());
    if (x != nullptr && x->factors)
      multiply(random_matrix(n_functions, x->factors->rank(), 12),
               x->factors->right, arguments, 1, 1);
    else if (x != nullptr)
    {
      const Matrix directions =
        random_vectors(lhs.grid.space, x->dense.n_rows(), n_functions, 12);
      copy(inner_product(directions, x->dense),
           arguments.columns(lhs.grid.mine(times.n_columns() / s).first * s,
                             x->dense.n_columns()));
      lhs.grid.space.sum(arguments);
      share_steps(lhs.grid, arguments, s);
    }
    if (const double size = max_norm(arguments);
        size > 0 && std::isfinite(1 / size))
    {
      const double change = lhs.grid.space.max(
        max_norm(states_at(lhs.grid, *x, s, times.n_columns() / s,
                           {times.n_columns() / s - 1, 1})));
      // The largest of the random combinations is about three times the typical
      // one.
      assign(3 * state_rate *
               std::clamp(relative(change, x->peaks.state.max), 0.1, 1.) / size,
             arguments, arguments);
    }
    multiply(random_matrix(n_functions, 1, 13), times, arguments, time_rate, 1);
    for (std::size_t j = 0; j < arguments.n_columns(); ++j)
      for (std::size_t i = 0; i < n_functions; ++i)
        arguments(i, j) = std::exp(arguments(i, j)) /
                          std::sqrt(static_cast<double>(n_functions));
    Matrix functions = stacked(arguments, included);
    // All ranks must choose the same, to the last bit.
    lhs.grid.space.broadcast(functions, 0);
    lhs.grid.time.broadcast(functions, 0);
    return skeleton(functions,
                    std::max(accuracy, 64 * epsilon * max_norm(functions)));
  }

  void
  Sampling::include(const ConstView time_factors)
  {
    const double size = max_norm(time_factors);
    included =
      scaled(size > 0 && std::isfinite(1 / size) ? 1 / size : 0, time_factors);
  }
} // namespace ParaDiag::internal
