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

  double
  tolerable_residual(const double growth)
  {
    return std::min(largest_rounding, tolerable_rounding * (1 + growth));
  }

  bool
  has_stalled(const unsigned int n_iterations,
              const double residual,
              const double before)
  {
    // Slower cycles would not reach rounding within the iterations.
    constexpr double slowest_rate = 0.95;
    return !(residual < slowest_rate * before) ||
           n_iterations >= most_iterations;
  }

  NoConvergence
  stall(const char *name,
        const unsigned int n_iterations,
        const double residual,
        const double goal)
  {
    return {
      text(
        "The inner solver for a M + b A has stalled: after ", n_iterations,
        " iterations of ", name, " its relative residual is ", residual,
        ", for a goal of ", goal,
        ". The matrix may be singular or indefinite, or the preconditioner may "
        "not suit it. Improve that (amg_parameters, set_near_null_space(), "
        "Operators::preconditioner), or use a direct backend."),
      n_iterations, residual};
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
  IterativeSolver::cycle(const View r, const double reduction) const
  {
    const LinearMap precondition = [&](const ConstView x, const View y)
    {
      Matrix scaled(x);
      scale_rows(inverse_left, scaled);
      preconditioner(scaled, y);
      scale_rows(inverse_right, y);
    };
    if (uses_cg)
      if (const auto count = cg_cycle(
            space, [&](const ConstView x, const View y) { apply(x, y); },
            precondition, r, reduction, cg_cycle_length))
        return *count;
    uses_cg = false;

    Matrix image(r.n_rows, r.n_columns);
    const auto preconditioned = [&](const ConstView x, const View y)
    {
      precondition(x, image);
      apply(image, y);
    };
    const unsigned int count =
      gmres_cycle(space, preconditioned, r, reduction, gmres_cycle_length);
    precondition(r, image);
    copy(image, r);
    return count;
  }

  // The columns, scaled to length one, are solved as one long vector, so that
  // they share each pass over the matrices.
  void
  IterativeSolver::solve_roughly(const View x, const double accuracy) const
  {
    Matrix b(x);
    scale_rows(left, b);
    std::vector<double> lengths(x.n_columns);
    for (std::size_t j = 0; j < x.n_columns; ++j)
    {
      // In two steps, since squares may leave the range of double.
      const View column = b.columns(j, 1);
      const double largest = space.max(max_norm(column));
      if (!std::isfinite(largest))
        return;
      if (largest < std::numeric_limits<double>::min())
        continue;
      assign(1 / largest, column, column);
      const double length = global_norm(space, column);
      assign(1 / length, column, column);
      lengths[j] = largest * length;
    }

    Matrix y(b.n_rows(), b.n_columns());
    Matrix r = b.clone();
    const double start = global_norm(space, b);
    double residual = start;
    const auto current_goal = [&]
    {
      return std::max(accuracy * start,
                      std::min(largest_rounding * start,
                               rounding * (start + global_norm(space, y))));
    };
    unsigned int n_iterations = 0;
    for (double goal = current_goal(); !(residual <= goal);
         goal = current_goal())
    {
      const bool was_cg = uses_cg;
      n_iterations +=
        std::max(1U, cycle(r, std::min(0.5, 0.95 * goal / residual)));
      add(1, r, y);
      apply(y, r);
      assign(-1, r, r);
      add(1, b, r);
      const double before = std::exchange(residual, global_norm(space, r));

      if (residual < 0.5 * before && n_iterations < most_iterations)
        continue;
      if (residual <=
          start * std::max(accuracy,
                           tolerable_residual(global_norm(space, y) / start)))
        break;
      if (was_cg && !(residual < 0.5 * before))
      {
        // The preconditioner may not be symmetric.
        uses_cg = false;
        set_zero(y);
        copy(b, r);
        residual = start;
      }
      else if (has_stalled(n_iterations, residual, before))
        throw stall(was_cg ? "CG" : "GMRES", n_iterations, residual / start,
                    goal / start);
    }

    scale_rows(right, y);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      assign(lengths[j], y.columns(j, 1), x.columns(j, 1));
  }
} // namespace ParaDiag::internal
