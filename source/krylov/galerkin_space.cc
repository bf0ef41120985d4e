#include "krylov/galerkin_space.h"

#include "linalg/dense.h"
#include "parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Row i goes to row i mod this of a sketch. A prime suits no mesh.
    constexpr std::size_t n_buckets = 127;

    /// One row in so many is few.
    constexpr std::size_t few_rows_share = 8;

    Matrix
    picked(const ConstView x, const std::vector<std::size_t> &rows)
    {
      Matrix result(rows.size(), x.n_columns);
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < rows.size(); ++i)
          result(i, j) = x(rows[i], j);
      return result;
    }
  } // namespace

  GalerkinSpace::GalerkinSpace(const ShiftInvert &op,
                               const std::size_t capacity,
                               const Variation *const variation)
    : symmetric(op.pencil.properties().symmetric &&
                (variation == nullptr || variation->symmetric))
    , space(op.grid.space)
    , basis(space,
            op.pencil.local_size(),
            capacity,
            [&pencil = op.pencil](const ConstView x, const View y)
            { pencil.apply_mass(x, y); })
    , capped(static_cast<double>(capacity) <
             space.sum(static_cast<double>(op.pencil.local_size())))
    , signed_weights(row_weights(op.pencil, op.grid, 1, op.sigma))
  {
    for (const auto apply : {&Pencil::apply_mass, &Pencil::apply_stiffness})
      terms.push_back(
        {[&pencil = op.pencil, apply](const ConstView x, const View y)
         { (pencil.*apply)(x, y); }});
    if (variation != nullptr)
      for (const auto &[apply, rows] : variation->terms)
      {
        terms.push_back({apply});
        if (space.all(few_rows_share * rows.size() <= signed_weights.size()))
        {
          terms.back().few_rows = rows;
          terms.back().compact = Matrix(rows.size(), 0);
        }
      }
    for (Term &term : terms)
      term.sketch = Matrix(n_buckets, 0);

    const std::size_t n = signed_weights.size();
    const std::size_t first = space.offsets(n)[space.rank()];
    const Matrix signs = random_matrix(n, 1, 10, first);
    for (std::size_t i = 0; i < n; ++i)
      signed_weights[i] = std::copysign(signed_weights[i], signs(i, 0));
    first_bucket = first % n_buckets;
    for (std::size_t term = 0; term < terms.size() && !symmetric; ++term)
      images.emplace_back(n, basis.capacity(), Pages::on_demand);
  }

  Matrix
  GalerkinSpace::project(const ConstView x) const
  {
    Matrix result = inner_product(vectors(), x);
    space.sum(result);
    return result;
  }

  Matrix
  GalerkinSpace::sketch(const ConstView x) const
  {
    Matrix result(n_buckets, x.n_columns);
    parallel_for(
      x.n_columns,
      [&](const std::size_t j)
      {
        for (std::size_t i = 0, bucket = first_bucket; i < x.n_rows; bucket = 0)
        {
          const std::size_t count = std::min(n_buckets - bucket, x.n_rows - i);
          for (std::size_t k = 0; k < count; ++k)
            result(bucket + k, j) += signed_weights[i + k] * x(i + k, j);
          i += count;
        }
      });
    space.sum(result);
    return result;
  }

  void
  GalerkinSpace::subtract_images(const std::vector<Matrix> &coordinates,
                                 const View y) const
  {
    const std::size_t m = coordinates[0].n_rows();
    if (m == 0)
      return;
    Matrix all(m, 0);
    for (std::size_t index = 0; index < terms.size(); ++index)
      if (!terms[index].few_rows)
        all = side_by_side(all, coordinates[index]);
    const Matrix sums = product(vectors().columns(0, m), all);

    Matrix image(y.n_rows, y.n_columns);
    for (std::size_t index = 0, first = 0; index < terms.size(); ++index)
      if (const Term &term = terms[index]; term.few_rows)
      {
        const Matrix part =
          product(term.compact.columns(0, m), coordinates[index]);
        for (std::size_t j = 0; j < y.n_columns; ++j)
          for (std::size_t i = 0; i < part.n_rows(); ++i)
            y((*term.few_rows)[i], j) -= part(i, j);
      }
      else
      {
        term.apply(sums.columns(first, y.n_columns), image);
        add(-1, image, y);
        first += y.n_columns;
      }
  }

  void
  GalerkinSpace::restrict_to(const ConstView directions)
  {
    for (std::size_t index = 1; index < images.size(); ++index)
      copy(product(images[index].columns(0, dimension()), directions),
           images[index].columns(0, directions.n_columns));
    basis.rotate_last(directions);
    for (Term &term : terms)
    {
      term.projection =
        inner_product(directions, product(term.projection, directions));
      term.sketch = product(term.sketch, directions);
      if (term.few_rows)
        term.compact = product(term.compact, directions);
    }
  }

  std::size_t
  GalerkinSpace::extend(Matrix x)
  {
    // Squares of very small or large entries would leave the range of double.
    for (std::size_t j = 0; j < x.n_columns(); ++j)
      assign(1 / std::max(space.max(max_norm(x.columns(j, 1))),
                          std::numeric_limits<double>::min()),
             x.columns(j, 1), x.columns(j, 1));
    const std::size_t before = dimension();
    constexpr double negligible = 1e-10;
    basis.absorb(x, negligible);
    const std::size_t count = dimension() - before;

    for (std::size_t index = 0; index < terms.size() && count > 0; ++index)
    {
      Term &term = terms[index];
      const View image = index == 0 || symmetric ?
                           x.columns(0, count) :
                           images[index].columns(before, count);
      term.apply(vectors().columns(before, count), image);
      term.sketch = side_by_side(term.sketch, sketch(image));
      if (index == 0)
      {
        term.projection = identity(dimension());
        continue;
      }
      Matrix columns;
      if (term.few_rows)
      {
        const Matrix added = picked(image, *term.few_rows);
        term.compact = side_by_side(term.compact, added);
        columns = inner_product(picked(vectors(), *term.few_rows), added);
        space.sum(columns);
      }
      else
        columns = project(image);
      Matrix rows = symmetric ? transposed(columns.rows(0, before)) :
                                inner_product(vectors().columns(before, count),
                                              images[index].columns(0, before));
      if (!symmetric)
        space.sum(rows);
      term.projection = padded(term.projection, dimension(), dimension());
      copy(columns, term.projection.columns(before, count));
      copy(rows, term.projection.rows(before, count).columns(0, before));
    }
    return count;
  }
} // namespace ParaDiag::internal
