#ifndef PARADIAG_EXAMPLES_STEPPER_H
#define PARADIAG_EXAMPLES_STEPPER_H

#include "common/model.h"

#include <paradiag/time_stepper.h>

extern template class ParaDiag::TimeStepper<Examples::Vector>;

namespace Examples
{
  using Stepper = ParaDiag::TimeStepper<Vector>;

  /// A stepper that has the matrices and the forcing of @p model.
  Stepper
  make_stepper(const Model &model,
               const Stepper::AdditionalData &data,
               MPI_Comm time_communicator = MPI_COMM_SELF);

  /// Solves from the initial vectors of @p model.
  ParaDiag::Report
  solve(Stepper &stepper, const Model &model, const ParaDiag::Scheme &scheme);
} // namespace Examples

#endif
