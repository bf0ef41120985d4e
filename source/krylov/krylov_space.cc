#include "krylov/krylov_space.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/thin_products.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A vector this close to the basis differs from it by rounding alone.
    constexpr double deflation = 16 * epsilon;

    LinearMap
    metric_of(const ShiftInvert &op)
    {
      const Pencil &pencil = op.pencil;
      if (const auto *const own = dynamic_cast<const EnergyPencil *>(&pencil);
          own != nullptr && own->energy() && !op.units.are_measured)
        return own->energy();
      if (!op.units.is_uniform && !op.is_self_adjoint())
        return [&units = op.units](const ConstView x, const View y)
        {
          copy(x, y);
          units.measure(y);
          units.measure(y);
        };
      if (!pencil.properties().definite_mass)
        return {};
      return [&pencil](const ConstView x, const View y)
      { pencil.apply_mass(x, y); };
    }
  } // namespace

  KrylovSpace::KrylovSpace(const ShiftInvert &op,
                           Matrix start,
                           const std::size_t capacity)
    : op(op)
    , symmetric(op.is_self_adjoint())
    , n_start(start.n_columns())
    , basis(op.grid.space, start.n_rows(), capacity, metric_of(op))
    , capped(static_cast<double>(capacity) <
             op.grid.space.sum(static_cast<double>(start.n_rows())))
  {
    // Squares of very small or large entries would leave the range of double.
    Matrix sizes(n_start, 1);
    for (std::size_t j = 0; j < n_start; ++j)
      sizes(j, 0) = std::max(max_norm(start.columns(j, 1)),
                             std::numeric_limits<double>::min());
    op.grid.space.max(sizes);
    for (std::size_t j = 0; j < n_start; ++j)
      assign(1 / sizes(j, 0), start.columns(j, 1), start.columns(j, 1));
    coordinates = absorb(std::move(start), deflation);
    for (std::size_t j = 0; j < n_start; ++j)
      assign(sizes(j, 0), coordinates.columns(j, 1), coordinates.columns(j, 1));
  }

  Matrix
  KrylovSpace::absorb(Matrix x, const double negligible)
  {
    const std::size_t n_coupled = n_pending() + 2 * x.n_columns() + 2;
    Matrix result = basis.absorb(
      x, negligible, 0, symmetric && n_coupled <= thin_width ? n_coupled : 0);
    coordinates = padded(coordinates, basis.size(), coordinates.n_columns());
    return result;
  }

  void
  KrylovSpace::activate(const ConstView directions)
  {
    activate(directions, deflation);
  }

  void
  KrylovSpace::activate(const ConstView directions, const double negligible)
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
      basis.rotate_last(rotation);
      copy(product(transposed(rotation), pending(coordinates)),
           coordinates.rows(n_active, n_pending()));
    }
    const Matrix images =
      absorb(op.apply(vectors().columns(n_active, count)), negligible);
    coordinates = side_by_side(coordinates, images);
    n_active += count;
  }

  std::size_t
  KrylovSpace::activate_span(const ConstView x, const double negligible)
  {
    const SingularValues news = svd(pending(x));
    const double noise = 1e-12 * max_norm(x);
    const auto count =
      std::count_if(news.values.begin(), news.values.end(),
                    [&](const double value) { return value > noise; });
    activate(news.left.columns(0, count), negligible);
    return count;
  }

  std::size_t
  KrylovSpace::extend(Matrix x)
  {
    // T maps a rational Krylov vector into the space, but for the noise of two
    // solves.
    constexpr double noise_of_solves = 1e-13;
    return activate_span(absorb(std::move(x), deflation), noise_of_solves);
  }

  std::size_t
  KrylovSpace::continue_from_last(const std::size_t count)
  {
    return activate_span(h().columns(n_active - count, count), deflation);
  }

  std::vector<Complex>
  KrylovSpace::ritz_values() const
  {
    std::vector<Complex> values = eigensystem(active(h())).values;
    for (Complex &value : values)
      value = op.eigenvalue(value);
    return values;
  }
} // namespace ParaDiag::internal
