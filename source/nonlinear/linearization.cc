#include "nonlinear/linearization.h"

namespace ParaDiag::internal
{
  Linearization::Linearization(Origin &origin,
                               std::optional<SparseMatrix> given,
                               const Grid &grid)
    : derivative(std::move(given))
    , origin(origin)
  {
    if (!derivative)
      return;
    origin.relative = std::make_shared<const MatrixFamily>(
      *origin.dofs.family, *derivative, *origin.relative);
    const double duration =
      origin.settings.final_time - origin.settings.initial_time;
    if (origin.dofs.has_damping())
      damped.emplace(origin.relative, grid, origin.rules,
                     duration / origin.settings.n_steps, duration);
    else
      own.emplace(pencil.emplace(origin.relative), grid);
  }

  Linearization::~Linearization()
  {
    if (!derivative)
      return;
    origin.n_factorizations += workspace().solvers.n_factorizations;
    origin.n_solves += workspace().solvers.n_solves;
  }

  void
  Linearization::add_product(const double factor,
                             const ConstView x,
                             const View y) const
  {
    if (const std::size_t n = origin.dofs.n_free(); derivative)
      derivative->add_to(factor, x.rows(0, n), y.rows(y.n_rows - n, n));
  }
} // namespace ParaDiag::internal
