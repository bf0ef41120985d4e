#include "shadow/dissipation.h"

#include "backends/matrix_family.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Whether this rank's rows pass Gershgorin's test for a semi-definite
    /// matrix, up to rounding.
    bool
    is_semidefinite(const SparseMatrix &matrix)
    {
      bool passes = matrix.is_symmetric();
      const Partition &rows = matrix.row_partition();
      for (std::size_t i = 0; i < rows.local_size() && passes; ++i)
      {
        double sum = 0;
        for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
          sum += std::abs(matrix.values()[k]);
        passes = sum <= 2 * (1 + 16 * epsilon) *
                          matrix.entry(i, rows.first() + static_cast<Index>(i));
      }
      return passes;
    }

    /// Backward Euler, and BDF2 in equal steps, contract however the matrix
    /// changes. Crank-Nicolson does not.
    bool
    always_contracts(const Settings &settings)
    {
      const Scheme &scheme = settings.scheme;
      return (scheme.family() == Scheme::Family::theta &&
              scheme.parameters()[0] == 1) ||
             (scheme.family() == Scheme::Family::bdf &&
              scheme.parameters()[0] <= (settings.times.empty() ? 2 : 1));
    }
  } // namespace

  bool
  is_dissipative(const ExtraTerms &extra,
                 const Settings &settings,
                 const Grid &grid)
  {
    const DofMap &dofs = extra.dofs;
    if (extra.is_nonlinear() || !always_contracts(settings) ||
        !dofs.pencil().properties().definite_mass)
      return false;
    bool holds = is_semidefinite(dofs.family->members()[stiffness_term]);
    for (const DofMap::Varying &part : dofs.varying)
      holds = is_semidefinite(part.on_free) && holds;
    grid.together(
      [&]
      {
        for (const DofMap::Varying &part : dofs.varying)
          for (std::size_t step = 1; step <= settings.n_steps && holds; ++step)
            holds = part.coefficient(extra.forcing.time(step)) >= 0;
      });
    return grid.all(holds);
  }
} // namespace ParaDiag::internal
