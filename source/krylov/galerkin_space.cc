#include "krylov/galerkin_space.h"

#include "linalg/dense.h"
#include "parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Row i goes to row i mod this of a sketch. A prime suits no mesh.
    constexpr std::size_t n_buckets = 127;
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
    , signed_weights(op.pencil.row_magnitudes(1, op.sigma))
  {
    for (const auto apply : {&Pencil::apply_mass, &Pencil::apply_stiffness})
      terms.push_back(
        {[&pencil = op.pencil, apply](const ConstView x, const View y)
         { (pencil.*apply)(x, y); }});
    if (variation != nullptr)
      for (const LinearMap &matrix : variation->matrices)
        terms.push_back({matrix});
    for (Term &term : terms)
      term.sketch = Matrix(n_buckets, 0);

    const std::size_t n = signed_weights.size();
    const std::size_t first = space.offsets(n)[space.rank()];
    const Matrix signs = random_matrix(n, 1, 10, first);
    for (std::size_t i = 0; i < n; ++i)
      signed_weights[i] = std::copysign(
        signed_weights[i] > 0 ? 1 / signed_weights[i] : 1, signs(i, 0));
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
      const Matrix columns = project(image);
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
