#include "time/window/sketch.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  Matrix
  random_sketch(const std::size_t n_rows,
                const std::size_t width,
                const std::uint64_t seed)
  {
    Matrix omega = random_matrix(n_rows, width, seed);
    assign(1 / std::sqrt(static_cast<double>(width)), omega, omega);
    return omega;
  }

  void
  subtract_sketch(const WindowOperator &lhs,
                  const Solution &x,
                  const ConstView omega,
                  const View y)
  {
    const WindowEquation &equation = lhs.equation;
    subtract_images(
      lhs.pencil,
      times(lhs.grid, x, equation.n_stages(),
            side_by_side(equation.mass.transposed_times(omega),
                         equation.stiffness.transposed_times(omega))),
      y);
  }

  RowSketch::RowSketch(const Communicator &space,
                       std::vector<double> weights,
                       const std::size_t n_rows)
    : n_rows(n_rows)
    , space(space)
    , entries(std::move(weights))
  {
    const std::size_t first = space.offsets(entries.size())[space.rank()];
    const Matrix signs = random_matrix(entries.size(), 1, 10, first);
    for (std::size_t i = 0; i < entries.size(); ++i)
      entries[i] = std::copysign(entries[i], signs(i, 0));
    first_row = first % n_rows;
  }

  void
  RowSketch::add_share(const ConstView x, const View y) const
  {
    parallel_for(
      x.n_columns,
      [&](const std::size_t j)
      {
        for (std::size_t i = 0, row = first_row; i < x.n_rows; row = 0)
        {
          const std::size_t count = std::min(n_rows - row, x.n_rows - i);
          for (std::size_t k = 0; k < count; ++k)
            y(row + k, j) += entries[i + k] * x(i + k, j);
          i += count;
        }
      });
  }

  Matrix
  RowSketch::operator()(const ConstView x) const
  {
    Matrix result(n_rows, x.n_columns);
    add_share(x, result);
    space.sum(result);
    return result;
  }
} // namespace ParaDiag::internal
