#include "nonlinear/steps/anderson.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  void
  Anderson::step(const View x, Matrix f)
  {
    add(1, f, x);
    const Matrix shares = weights(std::move(f));
    Matrix image(x);
    for (std::size_t j = 0; j < images.size(); ++j)
    {
      add(-shares(j, 0), image, x);
      add(shares(j, 0), images[j], x);
    }
    images.push_back(std::move(image));
    if (images.size() > depth)
      images.pop_front();
  }

  Matrix
  Anderson::weights(Matrix f)
  {
    const std::size_t size = f.n_rows() * f.n_columns();
    const std::size_t count = residuals.size();
    Matrix shares(count + 1, 1);
    shares(count, 0) = 1;

    // The differences of the f, then f itself, each of size one.
    Matrix columns(size, count > 0 ? count + 1 : 0, Pages::recycled);
    std::vector<double> sizes;
    for (std::size_t j = 0; j < columns.n_columns(); ++j)
    {
      const View column = columns.columns(j, 1);
      copy(as_column(f.column(0), size), column);
      if (j < count)
        add(-1, as_column(residuals[j].column(0), size), column);
      sizes.push_back(space.max(max_norm(column)) +
                      std::numeric_limits<double>::min());
      assign(1 / sizes[j], column, column);
    }
    Matrix gram = inner_product(space, columns, columns);
    if (count > 0 && std::isfinite(max_norm(gram)))
    {
      const Eigensystem<double> parts =
        symmetric_eigensystem(gram.rows(0, count).columns(0, count));
      Matrix solution =
        inner_product(parts.vectors, gram.rows(0, count).columns(count, 1));
      // Eigenvalues of the Gram matrix below this share give weights that are
      // mostly rounding.
      constexpr double dependent = 1e-10;
      for (std::size_t j = 0; j < count; ++j)
        solution(j, 0) = parts.values[j] > dependent * parts.values[0] ?
                           solution(j, 0) / parts.values[j] :
                           0;
      solution = product(parts.vectors, solution);
      for (std::size_t j = 0; j < count; ++j)
      {
        shares(j, 0) = solution(j, 0) * sizes[count] / sizes[j];
        shares(count, 0) -= shares(j, 0);
      }
    }
    residuals.push_back(std::move(f));
    if (residuals.size() > depth)
      residuals.pop_front();
    return shares;
  }

  void
  Anderson::transform(const ConstView transfer)
  {
    for (Matrix &f : residuals)
      f = product(f, transfer);
  }
} // namespace ParaDiag::internal
