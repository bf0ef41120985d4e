#include "linear/krylov/reduced_space.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  ReducedSpace::ReducedSpace(const Communicator &communicator,
                             const std::size_t local_size,
                             const std::size_t capacity,
                             LinearMap metric)
    : communicator(communicator)
    , all(communicator, local_size, capacity, std::move(metric))
    , is_capped(static_cast<double>(capacity) <
                communicator.sum(static_cast<double>(local_size)))
  {
  }

  Matrix
  ReducedSpace::absorb(Matrix x,
                       const double negligible,
                       const std::size_t n_recent)
  {
    Matrix coordinates = all.absorb(x, negligible, 0, n_recent);
    tracked = padded(tracked, all.size(), tracked.n_columns());
    return coordinates;
  }

  Matrix
  ReducedSpace::absorb_scaled(Matrix x, const double negligible)
  {
    // Squares of very small or large entries would leave the range of double.
    Matrix sizes(1, x.n_columns());
    for (std::size_t j = 0; j < x.n_columns(); ++j)
      sizes(0, j) =
        std::max(max_norm(x.columns(j, 1)), std::numeric_limits<double>::min());
    communicator.max(sizes);
    for (std::size_t j = 0; j < x.n_columns(); ++j)
      assign(1 / sizes(0, j), x.columns(j, 1), x.columns(j, 1));
    Matrix coordinates = absorb(std::move(x), negligible);
    scale_columns(sizes, coordinates);
    return coordinates;
  }

  void
  ReducedSpace::activate(const ConstView directions)
  {
    const std::size_t count = directions.n_columns;
    if (count == 0)
      return;
    if (count < n_pending())
    {
      // The eigenvectors of the projector complete the directions to a
      // rotation.
      const Matrix rotation =
        symmetric_eigensystem(outer_product(directions, directions)).vectors;
      all.rotate_last(rotation);
      copy(product(transposed(rotation), pending(tracked)),
           tracked.rows(n_active, n_pending()));
    }
    n_active += count;
    Matrix scratch(vectors().n_rows, matrices.empty() ? 0 : count,
                   Pages::recycled);
    for (ProjectedMatrix &matrix : matrices)
      extend(matrix, count, scratch);
  }

  void
  ReducedSpace::adopt(const ConstView x)
  {
    // In blocks, which bounds the scratch.
    constexpr std::size_t width = 32;
    for (std::size_t first = 0; first < x.n_columns; first += width)
    {
      all.adopt(x.columns(first, std::min(width, x.n_columns - first)));
      activate(identity(n_pending()));
    }
  }

  const RowSketch &
  ReducedSpace::sketch_defects(const ShiftInvert &op)
  {
    constexpr std::size_t width = 16;
    const std::size_t n = vectors().n_rows;
    if (!defect_sketch)
      defect_sketch.emplace(communicator, std::vector(n, 1.), n_defect_rows);
    const bool is_stale = std::exchange(defect_sigma, op.sigma) != op.sigma;
    for (ProjectedMatrix &matrix : matrices)
    {
      if (is_stale)
        matrix.defects = Matrix(n_defect_rows, 0);
      for (std::size_t first = matrix.defects.n_columns(); first < n_active;
           first += width)
      {
        Matrix images(n, std::min(width, n_active - first), Pages::recycled);
        matrix.apply(basis().columns(first, images.n_columns()), images);
        op.solve(images);
        matrix.defects = side_by_side(matrix.defects, (*defect_sketch)(images));
      }
    }
    return *defect_sketch;
  }

  void
  ReducedSpace::extend(ProjectedMatrix &matrix,
                       const std::size_t count,
                       const View scratch) const
  {
    const std::size_t before = n_active - count;
    matrix.apply(basis().columns(before, count), scratch);
    matrix.sketch = side_by_side(matrix.sketch, (*sketch)(scratch));
    if (&matrix == matrices.data())
    {
      matrix.projection = identity(n_active);
      return;
    }

    const Matrix columns = inner(scratch);
    const Matrix rows = matrix.is_symmetric ?
                          transposed(columns.rows(0, before)) :
                          inner(matrix.image.columns(0, before), before);
    if (!matrix.is_symmetric)
      copy(scratch, matrix.image.columns(before, count));
    matrix.projection = padded(matrix.projection, n_active, n_active);
    copy(columns, matrix.projection.columns(before, count));
    copy(rows, matrix.projection.rows(before, count).columns(0, before));
  }

  void
  ReducedSpace::restrict_to(const ConstView directions)
  {
    for (ProjectedMatrix &matrix : matrices)
    {
      matrix.projection =
        inner_product(directions, product(matrix.projection, directions));
      matrix.sketch = product(matrix.sketch, directions);
      if (!matrix.is_symmetric)
        copy(product(matrix.image.columns(0, n_active), directions),
             matrix.image.columns(0, directions.n_columns));
    }
    all.rotate_last(directions);
    n_active = all.size();
    tracked = {};
    defect_sigma = 0;
  }

  void
  ReducedSpace::project(std::vector<ProjectedMatrix> given,
                        std::vector<double> weights)
  {
    matrices = std::move(given);
    sketch.emplace(communicator, std::move(weights));
    for (ProjectedMatrix &matrix : matrices)
    {
      matrix.sketch = Matrix(sketch->n_rows, 0);
      if (!matrix.is_symmetric)
        matrix.image =
          Matrix(vectors().n_rows, all.capacity(), Pages::on_demand);
    }
  }

  Matrix
  ReducedSpace::inner(const ConstView x, const std::size_t first) const
  {
    return inner_product(communicator, basis().columns(first, n_active - first),
                         x);
  }

  void
  ReducedSpace::subtract_images(const std::vector<Matrix> &coordinates,
                                const View y) const
  {
    if (n_active == 0)
      return;
    Matrix all_coordinates(n_active, 0);
    for (const Matrix &part : coordinates)
      all_coordinates = side_by_side(all_coordinates, part);
    const Matrix sums = product(basis(), all_coordinates);
    Matrix image(y.n_rows, y.n_columns);
    for (std::size_t k = 0; k < matrices.size(); ++k)
    {
      matrices[k].apply(sums.columns(k * y.n_columns, y.n_columns), image);
      add(-1, image, y);
    }
  }
} // namespace ParaDiag::internal
