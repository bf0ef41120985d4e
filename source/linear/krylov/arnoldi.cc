#include "linear/krylov/arnoldi.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/thin_products.h"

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
          own != nullptr && own->energy() &&
          op.units.source != Units::Source::solution)
        return own->energy();
      const bool commutes = op.units.source <= Units::Source::fields;
      const bool has_mass =
        op.is_self_adjoint() || (commutes && pencil.properties().definite_mass);
      if (!has_mass && op.units.is_uniform())
        return {};
      return
        [&pencil, has_mass, units = has_mass && !commutes ? Units() : op.units](
          const ConstView x, const View y)
      {
        if (has_mass)
          pencil.apply_mass(x, y);
        else
          copy(x, y);
        units.measure(y);
        units.measure(y);
      };
    }
  } // namespace

  Arnoldi::Arnoldi(std::optional<ReducedSpace> &home,
                   const ShiftInvert &op,
                   Matrix start,
                   const std::size_t capacity)
    : space(
        home ?
          *home :
          home.emplace(op.grid.space, start.n_rows(), capacity, metric_of(op)))
    , op(op)
    , n_start(start.n_columns())
  {
    const Matrix coordinates = space.absorb_scaled(std::move(start), deflation);
    const std::size_t m = space.dimension();
    space.tracked =
      m == 0 ?
        coordinates.clone() :
        side_by_side(coordinates,
                     space.tracked.columns(space.tracked.n_columns() - m, m));
  }

  Matrix
  Arnoldi::absorb(Matrix x, const double negligible)
  {
    // A self-adjoint T couples a block only to its neighbours.
    const std::size_t n_coupled = space.n_pending() + 3 * x.n_columns() + 2;
    return space.absorb(
      std::move(x), negligible,
      op.is_self_adjoint() && n_coupled <= thin_width ? n_coupled : 0);
  }

  void
  Arnoldi::activate(const ConstView directions)
  {
    step(directions.n_columns > 0 ? directions :
                                    identity(space.n_pending()).view(),
         deflation);
  }

  void
  Arnoldi::grow_to(const std::size_t dimension)
  {
    while (space.dimension() < dimension && space.n_pending() > 0)
      activate();
  }

  void
  Arnoldi::step(const ConstView directions, const double negligible)
  {
    const std::size_t count = directions.n_columns;
    if (count == 0)
      return;
    space.activate(directions);
    const Matrix coordinates =
      absorb(op.apply(space.basis().columns(space.dimension() - count, count)),
             negligible);
    space.tracked = side_by_side(space.tracked, coordinates);
  }

  std::size_t
  Arnoldi::activate_span(const ConstView x, const double negligible)
  {
    const SingularValues news = svd(space.pending(x));
    const double noise = 1e-12 * max_norm(x);
    const auto count =
      std::count_if(news.values.begin(), news.values.end(),
                    [&](const double value) { return value > noise; });
    step(news.left.columns(0, count), negligible);
    return count;
  }

  std::size_t
  Arnoldi::extend(Matrix x)
  {
    // T maps a rational Krylov vector into the space, but for the noise of two
    // solves.
    constexpr double noise_of_solves = 1e-13;
    return activate_span(absorb(std::move(x), deflation), noise_of_solves);
  }

  std::size_t
  Arnoldi::continue_from_last(const std::size_t count)
  {
    return activate_span(h().columns(space.dimension() - count, count),
                         deflation);
  }

  ComplexMatrix
  Arnoldi::ritz_residuals(const Block<const Complex> vectors) const
  {
    return complex_product('N', to_complex(space.pending(h())), 'N', vectors);
  }

  std::vector<Complex>
  Arnoldi::ritz_values() const
  {
    std::vector<Complex> values = eigensystem(projection()).values;
    for (Complex &value : values)
      value = op.eigenvalue(value);
    return values;
  }
} // namespace ParaDiag::internal
