#include "space/shifted/recycling_gcr.h"

#include "base/linalg/dense.h"
#include "space/pencils/iterative_solver.h"
#include "space/pencils/pencil_products.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The least relative residual to aim at. The true one is a few times that
    /// of the recurrence there.
    constexpr double rounding = 16 * epsilon;

    /// A relative residual at which the iteration may always stall.
    constexpr double tolerable = 1e-11;
  } // namespace

  RecyclingGcr::RecyclingGcr(const Pencil &pencil,
                             Communicator space,
                             const double a,
                             const Complex b,
                             Preconditioner preconditioner,
                             const double accuracy,
                             const std::size_t n_directions)
    : pencil(pencil)
    , space(std::move(space))
    , a(a)
    , b(b)
    , preconditioner(std::move(preconditioner))
    , accuracy(std::max(accuracy, rounding))
    , weights(reciprocals(pencil.row_magnitudes(std::abs(a), std::abs(b))))
    , inverse_weights(reciprocals(weights))
    , width(b.imag() == 0 ? 1 : 2)
    , directions(pencil.local_size(), width * n_directions, Pages::on_demand)
    , images(pencil.local_size(), width * n_directions, Pages::on_demand)
  {
  }

  Matrix
  RecyclingGcr::apply(const ConstView x) const
  {
    Matrix y = apply_combination(pencil, a, b, x);
    scale_rows(weights, y);
    return y;
  }

  bool
  RecyclingGcr::extend(Matrix x)
  {
    // The image is the residual of -x for no load, so improve() orthogonalises.
    Matrix image = apply(x);
    assign(-1, x, x);
    const double whole = global_norm(space, image);
    improve(x, image);
    const double length = global_norm(space, image);
    if (!(length > std::sqrt(epsilon) * whole && std::isfinite(1 / length)))
      return false;
    assign(1 / length, image, images.columns(size, width));
    assign(-1 / length, x, directions.columns(size, width));
    size += width;
    return true;
  }

  void
  RecyclingGcr::improve(const View x,
                        const View r,
                        const std::size_t first) const
  {
    Matrix parts = inner_product(space, images.columns(first, size - first), r);
    // A complex factor acts on the two columns as a 2 x 2 block.
    for (std::size_t i = 0; width == 2 && i < parts.n_rows(); i += 2)
    {
      parts(i, 0) += parts(i + 1, 1);
      parts(i, 1) -= parts(i + 1, 0);
      parts(i + 1, 0) = -parts(i, 1);
      parts(i + 1, 1) = parts(i, 0);
    }
    multiply(directions.columns(first, size - first), parts, x, 1, 1);
    multiply(images.columns(first, size - first), parts, r, -1, 1);
  }

  unsigned int
  RecyclingGcr::cycle(const View x, const View r)
  {
    improve(x, r);
    unsigned int n_iterations = 0;
    double margin = 0.5;
    for (double residual = global_norm(space, r);
         residual > accuracy && size < images.n_columns();)
    {
      ++n_iterations;
      Matrix direction(r);
      scale_rows(inverse_weights, direction);
      preconditioner(direction, margin * std::min(0.2, accuracy / residual));
      if (!extend(std::move(direction)))
        break;
      improve(x, r, size - width);
      const double before = std::exchange(residual, global_norm(space, r));
      // The preconditioner may weight the rows otherwise.
      margin *= residual < before / 2 ? 1 : 1e-3;
    }
    if (size == images.n_columns())
    {
      size = 0;
      extend(Matrix(x));
    }
    return n_iterations;
  }

  void
  RecyclingGcr::solve(const View x)
  {
    RestartedIteration iteration{
      "GCR", space,
      [&](const ConstView y, const View image) { copy(apply(y), image); },
      [&](const View y, const View r, double /*goal*/) { return cycle(y, r); }};
    iteration.tolerable = tolerable;
    iteration.width = width;
    scale_rows(weights, x);
    if (const auto stall = iteration.solve(x, std::max(accuracy, 4 * rounding)))
      throw NoConvergence(*stall);
  }
} // namespace ParaDiag::internal
