#include "linear/krylov/shift_invert.h"

#include "base/linalg/transposes.h"

#include <paradiag/exceptions.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// The factor for each step of a mode that lasts for about the square root
    /// of the window. The 7 gives the smallest bases for heat.
    double
    typical_decay(const std::size_t n_steps)
    {
      return 1 - std::min(0.5, 7 / std::sqrt(static_cast<double>(n_steps)));
    }

    double
    regular_shift(SolverCache &cache, const Grid &grid, const double sigma)
    {
      if (!grid.caught<InvalidInput>([&] { cache.get(1, sigma); }))
        return sigma;
      // -1 / sigma may be an eigenvalue. A singular pencil fails again.
      constexpr double step_aside = 0.7;
      grid.together([&] { cache.get(1, step_aside * sigma); });
      return step_aside * sigma;
    }
  } // namespace

  ShiftInvert::ShiftInvert(SolverCache &cache,
                           const Grid &grid,
                           const double shift)
    : pencil(cache.pencil)
    , grid(grid)
    , sigma(regular_shift(cache, grid, shift))
    , solver(cache.get(1, sigma))
  {
  }

  void
  ShiftInvert::solve(const View x, const double accuracy) const
  {
    const Range mine = grid.mine(x.n_columns);
    solver.solve(x.columns(mine.first, mine.count), accuracy);
    share_steps(grid, x, 1);
  }

  Matrix
  ShiftInvert::apply(const ConstView x) const
  {
    Matrix y(x.n_rows, x.n_columns);
    pencil.apply_mass(x, y);
    solve(y, apply_accuracy);
    return y;
  }

  void
  ShiftInvert::apply_pole(const ShiftedSolver &pole,
                          const double shift,
                          const ConstView x,
                          const View y) const
  {
    // Of the two numerators, take the one that does not cancel the pole.
    if (shift * sigma > 1)
      pencil.apply_stiffness(x, y);
    else
      pencil.apply_mass(x, y);
    pole.solve(y);
  }

  double
  natural_sigma(const WindowEquation &equation, const std::size_t n_steps)
  {
    const double sigma = 1 / equation.rates(typical_decay(n_steps)).front();
    return sigma > 0 && std::isfinite(sigma) ?
             sigma :
             equation.stiffness.norm() / equation.mass.norm();
  }

  double
  short_share(const WindowEquation &equation, const std::size_t n_steps)
  {
    // A few slivers do not count.
    std::vector<double> weights;
    for (std::size_t k = 0; k < n_steps; ++k)
      weights.push_back(equation.mass.of_step(k).norm());
    const auto short_step =
      weights.begin() + static_cast<std::ptrdiff_t>(n_steps / 20);
    std::nth_element(weights.begin(), short_step, weights.end(),
                     std::greater());
    return equation.mass.norm() / *short_step;
  }

  double
  ringing_shift(const WindowEquation &equation, const std::size_t n_steps)
  {
    return equation.rates(-typical_decay(n_steps)).front();
  }
} // namespace ParaDiag::internal
