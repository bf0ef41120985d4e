#pragma once

#include "run/context/run_context.h"

#include <paradiag/internal/engine.h>

namespace ParaDiag::internal
{
  /// Whether two times or sizes near the time @p t differ by no more than
  /// summing up steps of this @p size explains.
  bool
  are_alike(double a, double b, double size, double t);

  /// The most states before u that the scheme of these @p settings looks back
  /// to.
  std::size_t
  n_earlier_states(const Settings &settings);

  /// The user's @p data, if there are any. Throws InvalidInput unless they fit
  /// the @p settings and the @p rows. Collective.
  std::optional<Restart>
  checked_restart(const RawRestartData &data,
                  const Settings &settings,
                  const Partition &rows,
                  const Grid &grid);

  /// The sizes of the steps before the @p run that resume() has given. One that
  /// differs from @p step_size by the rounding of its times is given that size.
  std::vector<double>
  earlier_step_sizes(const RunContext &run, double step_size);

  /// What the last solve has left in the @p past, for the user. A Caputo run's
  /// states are formed on the unknowns that are @p kept. Collective.
  RawRestartData
  restart_data_of(const EarlierSolves &past, const Discretization *kept);
} // namespace ParaDiag::internal
