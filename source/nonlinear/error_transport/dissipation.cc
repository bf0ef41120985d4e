#include "nonlinear/error_transport/dissipation.h"

#include "nonlinear/jacobian/semidefinite.h"

#include "space/pencils/matrix_family.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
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
        !dofs.pencil().properties().definite_mass ||
        !dofs.pencil().properties().symmetric)
      return false;
    bool holds = is_dominant(dofs.family->members()[stiffness_term]);
    for (const DofMap::Varying &part : dofs.varying)
      holds = holds && is_semidefinite(part);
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
