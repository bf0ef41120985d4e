#include "nonlinear/jacobian/dissipativity.h"

#include "base/linalg/belos.h"
#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Whether conjugate gradients reduce a random residual to nearly nothing,
    /// with positive curvature throughout. A negative eigenvalue would leave
    /// its part unreduced.
    bool
    is_well_conditioned(const SparseMatrix &matrix)
    {
      constexpr unsigned int most_iterations = 100;
      constexpr double reduction = 1e-10;
      const Partition &rows = matrix.row_partition();
      const Communicator &space = rows.communicator();
      const std::size_t n = rows.local_size();
      std::vector<double> scales(n);
      bool is_positive = true;
      for (std::size_t i = 0; i < n; ++i)
        if (const double entry =
              matrix.entry(i, rows.first() + static_cast<Index>(i));
            entry > 0)
          scales[i] = 1 / std::sqrt(entry);
        else
          is_positive = is_positive && matrix.row_length(i) == 0;
      if (!space.all(is_positive))
        return false;

      Matrix r = random_vectors(space, n, 1, 25);
      for (std::size_t i = 0; i < n; ++i)
        r(i, 0) = scales[i] > 0 ? r(i, 0) : 0;
      const LinearMap scaled = [&](const ConstView x, const View y)
      {
        Matrix z(x);
        scale_rows(scales, z);
        matrix.apply(z, y);
        scale_rows(scales, y);
      };
      const LinearMap unchanged = [](const ConstView x, const View y)
      { copy(x, y); };
      const double goal = reduction * reduction * space.sum(squared_norm(r));
      Matrix x = r.clone();
      // The true residual may lag behind the one that CG updates.
      if (!cg_cycle(space, scaled, unchanged, x, reduction / 2,
                    most_iterations))
        return false;
      Matrix image(n, 1);
      scaled(x, image);
      add(-1, image, r);
      return space.sum(squared_norm(r)) <= goal;
    }
  } // namespace

  bool
  is_dominant(const SparseMatrix &matrix)
  {
    bool passes = true;
    const Partition &rows = matrix.row_partition();
    for (std::size_t i = 0; i < rows.local_size() && passes; ++i)
    {
      double sum = 0;
      for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
        sum += std::abs(matrix.values()[k]);
      passes = sum <= 2 * (1 + 16 * epsilon) *
                        matrix.entry(i, rows.first() + static_cast<Index>(i));
    }
    return rows.communicator().all(passes);
  }

  bool
  is_semidefinite(const CondensedSystem::Varying &part)
  {
    // After an exception, only some ranks may know.
    if (!part.on_free.row_partition().communicator().all(
          part.is_semidefinite.has_value()))
      part.is_semidefinite =
        part.on_free.is_symmetric() &&
        (is_dominant(part.on_free) || is_well_conditioned(part.on_free));
    return *part.is_semidefinite;
  }

  bool
  is_dissipative(const ExtraTerms &extra, const SchemeRules &rules)
  {
    const Grid &grid = extra.forcing.grid;
    const CondensedSystem &dofs = extra.dofs;
    if (extra.is_nonlinear() || !rules.is_contractive ||
        !dofs.pencil().properties().definite_mass ||
        !dofs.pencil().properties().symmetric)
      return false;
    bool holds = is_dominant(dofs.family->members()[stiffness_term]);
    for (const CondensedSystem::Varying &part : dofs.varying)
      holds = holds && is_semidefinite(part);
    grid.together(
      [&]
      {
        for (const CondensedSystem::Varying &part : dofs.varying)
          for (std::size_t step = 1;
               step <= extra.forcing.settings.n_steps && holds; ++step)
            holds = part.coefficient(extra.forcing.time(step)) >= 0;
      });
    return grid.all(holds);
  }
} // namespace ParaDiag::internal
