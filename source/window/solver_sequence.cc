#include "window/solver_sequence.h"

#include "backends/iterative_solver.h"
#include "linalg/dense.h"

namespace ParaDiag::internal
{
  SolverSequence::SolverSequence(const SolverCache &cache,
                                 const double a,
                                 const double b,
                                 ShiftedSolver solver,
                                 const double accuracy)
    : cache(cache)
    , a(a)
    , b(b)
    , accuracy(std::max(accuracy, 32 * epsilon))
    , solver(std::move(solver))
    , magnitudes(cache.pencil.row_magnitudes(std::abs(a), std::abs(b)))
    , solutions(cache.pencil.local_size(), capacity, Pages::on_demand)
    , images(cache.pencil.local_size(), capacity, Pages::on_demand)
  {
    for (double &magnitude : magnitudes)
    {
      magnitude = magnitude > 0 ? magnitude : 1;
      weights.push_back(1 / magnitude);
    }
  }

  Matrix
  SolverSequence::apply(const ConstView x) const
  {
    Matrix y(x.n_rows, 1);
    Matrix image(x.n_rows, 1);
    cache.pencil.apply_mass(x, y);
    cache.pencil.apply_stiffness(x, image);
    for (std::size_t i = 0; i < x.n_rows; ++i)
      y(i, 0) = weights[i] * (a * y(i, 0) + b * image(i, 0));
    return y;
  }

  double
  SolverSequence::norm(const ConstView x) const
  {
    return std::sqrt(cache.space.sum(squared_norm(x)));
  }

  void
  SolverSequence::remember(Matrix x)
  {
    Matrix image = apply(x);
    const double before = norm(image);
    Matrix parts = inner_product(images.columns(0, size), image);
    cache.space.sum(parts);
    multiply(images.columns(0, size), parts, image, -1, 1);
    multiply(solutions.columns(0, size), parts, x, -1, 1);
    if (const double length = norm(image);
        length > 0.01 * before && std::isfinite(1 / length))
    {
      assign(1 / length, image, images.columns(size, 1));
      assign(1 / length, x, solutions.columns(size++, 1));
    }
  }

  void
  SolverSequence::solve(const View x)
  {
    Matrix load(x);
    scale_rows(weights, load);
    const double start = norm(load);
    if (start == 0 || !std::isfinite(start))
    {
      solver.solve(x);
      return;
    }
    Matrix parts = inner_product(images.columns(0, size), load);
    cache.space.sum(parts);
    set_zero(x);
    multiply(solutions.columns(0, size), parts, x, 1, 1);

    Matrix change(x.n_rows, 1);
    unsigned int round = 0;
    // The solver may weight the rows otherwise.
    double margin = 0.5;
    for (double before = infinity;; ++round)
    {
      Matrix r = apply(x);
      add(-1, load, r);
      const double residual = norm(r) / start;
      if (residual <= accuracy)
        break;
      if (!(residual < before / 2))
      {
        constexpr double rounding = 1000 * epsilon;
        if (residual <= rounding * (1 + norm(x) / start))
          break;
        if (margin < epsilon)
          throw stall("refinement", round, residual, accuracy);
        margin *= 1e-3;
      }
      before = residual;
      scale_rows(magnitudes, r);
      solver.solve(r, margin * std::min(0.2, accuracy / residual));
      add(-1, r, x);
      add(-1, r, change);
    }
    if (size == capacity)
    {
      size = 0;
      remember(Matrix(x));
    }
    else if (round > 0)
      remember(std::move(change));
  }
} // namespace ParaDiag::internal
