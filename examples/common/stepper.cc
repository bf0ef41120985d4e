#include "common/stepper.h"

template class ParaDiag::TimeStepper<Examples::Vector>;

namespace Examples
{
  Stepper
  make_stepper(const Model &model,
               const Stepper::AdditionalData &data,
               MPI_Comm time_communicator)
  {
    Stepper stepper(data, time_communicator);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    if (!model.damping.empty())
      stepper.set_damping(model.damping);
    for (const Model::Source &source : model.sources)
      stepper.add_source(source.load, source.amplitude);
    stepper.right_hand_side = model.right_hand_side;
    stepper.boundary_values = model.boundary_values;
    if (model.add_laws)
      model.add_laws(stepper);
    else
      stepper.nonlinear_term = model.nonlinear_term;
    if (model.fill_jacobian && !model.add_laws)
      stepper.set_jacobian(model.jacobian,
                           [&model](double /*t*/, const Vector &u)
                           { model.fill_jacobian(u, model.jacobian); });
    if (model.coefficient)
      stepper.add_stiffness(model.varying, model.coefficient);
    return stepper;
  }

  ParaDiag::Report
  solve(Stepper &stepper, const Model &model, const ParaDiag::Scheme &scheme)
  {
    Vector u = model.u0;
    Vector v = model.v0;
    return scheme.is_second_order() ? stepper.solve(u, v) : stepper.solve(u);
  }
} // namespace Examples
