#include "linalg/anderson.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"

namespace ParaDiag::internal
{
  void
  Anderson::step(const View x, Matrix f)
  {
    add(1, f, x);
    Point now{std::move(f), Matrix(x)};
    const std::size_t size = x.n_rows * x.n_columns;
    const std::size_t count = earlier.size();

    // The differences of the f, then f itself, each of size one.
    Matrix columns(size, count > 0 ? count + 1 : 0);
    std::vector<double> sizes;
    for (std::size_t j = 0; j < columns.n_columns(); ++j)
    {
      const View column = columns.columns(j, 1);
      copy(as_column(now.f.column(0), size), column);
      if (j < count)
        add(-1, as_column(earlier[j].f.column(0), size), column);
      sizes.push_back(space.max(max_norm(column)) +
                      std::numeric_limits<double>::min());
      assign(1 / sizes[j], column, column);
    }
    Matrix gram = inner_product(space, columns, columns);
    if (count > 0 && std::isfinite(max_norm(gram)))
    {
      const Eigensystem<double> parts =
        symmetric_eigensystem(gram.rows(0, count).columns(0, count));
      Matrix weights =
        inner_product(parts.vectors, gram.rows(0, count).columns(count, 1));
      // Eigenvalues of the Gram matrix below this share give weights that are
      // mostly rounding.
      constexpr double dependent = 1e-10;
      for (std::size_t j = 0; j < count; ++j)
        weights(j, 0) = parts.values[j] > dependent * parts.values[0] ?
                          weights(j, 0) / parts.values[j] :
                          0;
      weights = product(parts.vectors, weights);
      for (std::size_t j = 0; j < count; ++j)
      {
        const double weight = weights(j, 0) * sizes[count] / sizes[j];
        add(-weight, now.next, x);
        add(weight, earlier[j].next, x);
      }
    }
    earlier.push_back(std::move(now));
    if (earlier.size() > depth)
      earlier.pop_front();
  }

  void
  Anderson::transform(const ConstView weights)
  {
    for (Point &point : earlier)
      point = {product(point.f, weights), product(point.next, weights)};
  }
} // namespace ParaDiag::internal
