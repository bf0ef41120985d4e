#include "space/pencils/iterative_solver.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A restart costs CG its progress, and a longer cycle costs GMRES memory.
    constexpr unsigned int cg_cycle_length = 1000;
    constexpr unsigned int gmres_cycle_length = 30;
    constexpr unsigned int most_iterations = 10000;

    /// Backward errors: the one that is aimed at, and the one at which a solver
    /// may stall.
    constexpr double rounding = 4 * epsilon;
    constexpr double tolerable_rounding = 1000 * epsilon;

    /// A singular matrix has a small backward error too, but not this residual.
    constexpr double largest_rounding = 1e-7;
  } // namespace

  // The vectors, scaled to length one, are solved as one long vector, so that
  // they share each pass over the matrices.
  std::optional<NoConvergence>
  RestartedIteration::solve(const View b, const double accuracy) const
  {
    Matrix lengths(1, b.n_columns);
    for (std::size_t j = 0; j < b.n_columns; j += width)
    {
      // In two steps, since squares may leave the range of double.
      const View vector = b.columns(j, width);
      const double largest = space.max(max_norm(vector));
      if (!std::isfinite(largest))
        return std::nullopt;
      if (largest < std::numeric_limits<double>::min())
        continue;
      assign(1 / largest, vector, vector);
      const double length = global_norm(space, vector);
      assign(1 / length, vector, vector);
      std::fill_n(lengths.column(j), width, largest * length);
    }

    Matrix x(b.n_rows, b.n_columns);
    Matrix r(b);
    const double start = global_norm(space, b);
    double residual = start;
    const auto goal_at = [&](const double backward_error)
    {
      return std::max(
        accuracy * start,
        std::min(largest_rounding * start,
                 backward_error * (start + global_norm(space, x))));
    };
    unsigned int n_iterations = 0;
    for (double goal = goal_at(rounding); !(residual <= goal);
         goal = goal_at(rounding))
    {
      n_iterations += std::max(1U, cycle(x, r, goal));
      matrix(x, r);
      assign(-1, r, r);
      add(1, b, r);
      const double before = std::exchange(residual, global_norm(space, r));
      if (residual < 0.5 * before && n_iterations < most_iterations)
        continue;
      if (residual <= std::max(tolerable * start, goal_at(tolerable_rounding)))
        break;
      if (!(residual < slowest_rate * before) ||
          n_iterations >= most_iterations)
        return NoConvergence(
          text("The inner solver for a M + b A has stalled: after ",
               n_iterations, " iterations of ", name,
               " its relative residual is ", residual / start,
               ", for a goal of ", goal / start,
               ". The matrix may be singular or indefinite, or the "
               "preconditioner may not suit it. Improve that (amg_parameters, "
               "set_near_null_space(), Operators::preconditioner), or use a "
               "direct backend."),
          n_iterations, residual / start);
    }
    scale_columns(lengths, x);
    copy(x, b);
    return std::nullopt;
  }

  IterativeSolver::IterativeSolver(Communicator space,
                                   LinearMap matrix,
                                   LinearMap preconditioner,
                                   const std::vector<double> &magnitudes,
                                   const bool symmetric)
    : preconditioner(std::move(preconditioner))
    , space(std::move(space))
    , matrix(std::move(matrix))
    , left(reciprocals(magnitudes))
    , right(left.size(), 1.)
    , uses_cg(symmetric)
  {
    for (std::size_t i = 0; i < left.size() && symmetric; ++i)
      right[i] = left[i] = std::sqrt(left[i]);
    inverse_left = reciprocals(left);
    inverse_right = reciprocals(right);
  }

  void
  IterativeSolver::apply(const ConstView x, const View y) const
  {
    Matrix scaled(x);
    scale_rows(right, scaled);
    matrix(scaled, y);
    scale_rows(left, y);
  }

  unsigned int
  IterativeSolver::cycle(const View x, const View r, const double goal) const
  {
    const double reduction = std::min(0.5, 0.95 * goal / global_norm(space, r));
    const LinearMap precondition = [&](const ConstView z, const View y)
    {
      Matrix scaled(z);
      scale_rows(inverse_left, scaled);
      preconditioner(scaled, y);
      scale_rows(inverse_right, y);
    };
    if (uses_cg)
    {
      const std::optional<unsigned int> count = cg_cycle(
        space, [&](const ConstView z, const View y) { apply(z, y); },
        precondition, r, reduction, cg_cycle_length);
      add(count ? 1 : 0, r, x);
      return count.value_or(0);
    }

    Matrix image(r.n_rows, r.n_columns);
    const auto preconditioned = [&](const ConstView z, const View y)
    {
      precondition(z, image);
      apply(image, y);
    };
    const unsigned int count =
      gmres_cycle(space, preconditioned, r, reduction, gmres_cycle_length);
    precondition(r, image);
    add(1, image, x);
    return count;
  }

  void
  IterativeSolver::solve_roughly(const View x, const double accuracy) const
  {
    // CG fails if the matrix is indefinite, or the preconditioner not
    // symmetric.
    for (;; uses_cg = false)
    {
      Matrix y(x);
      scale_rows(left, y);
      const RestartedIteration iteration{
        uses_cg ? "CG" : "GMRES", space,
        [&](const ConstView z, const View image) { apply(z, image); },
        [&](const View z, const View r, const double goal)
        { return cycle(z, r, goal); },
        uses_cg ? 0.5 : 0.95};
      const std::optional<NoConvergence> stall = iteration.solve(y, accuracy);
      if (stall && uses_cg)
        continue;
      if (stall)
        throw NoConvergence(*stall);
      scale_rows(right, y);
      copy(y, x);
      return;
    }
  }
} // namespace ParaDiag::internal
