// h(T)' - div(k(T) grad T) = f in kelvins, for a steel plate that a torch heats
// for a while. The enthalpy h is the integral of the heat capacity. The walls
// radiate, and the run ends when the nearest one has become too hot.

#include "common/command_line.h"
#include "common/recorder.h"
#include "common/steel_plate.h"

#include <deal.II/base/quadrature_lib.h>

#include <iomanip>

namespace
{
  using namespace Examples;
  using namespace Examples::Steel;
  using dealii::QGauss;
  using dealii::Tensor;

  struct Plate
  {
    unsigned int refinements = 7;
    double emissivity = 0, critical = 0;
  };

  void
  run(const Plate &plate, const Options &options)
  {
    const double emissivity = plate.emissivity;
    const auto space = make_plate(plate.refinements, {emissivity, true, true});
    const dealii::DoFHandler<2> &dof_handler = space->dof_handler<2>();
    const SparseMatrix zero(space->model.pattern);
    const Model::Source &torch = space->model.sources[0];
    Recorder recorder(*space, options);

    Stepper stepper(options.time_stepping);
    stepper.reinit(zero, zero);
    stepper.add_source(torch.load, torch.amplitude);
    stepper.add_storage(dof_handler, QGauss<2>(2),
                        [](double u, const auto & /*at*/)
                        { return enthalpy(u); });
    stepper.add_flux(
      dof_handler, QGauss<2>(2),
      [](double u, const Tensor<1, 2> &grad_u, const auto & /*at*/)
      { return conductivity(u) * grad_u; });
    stepper.add_boundary_reaction(dof_handler, QGauss<1>(2),
                                  [=](double u, const auto & /*at*/)
                                  { return emissivity * radiation(u); });
    if (plate.critical > 0)
      stepper.stop_at(space->detector_at({0, 0.1}), plate.critical);

    double hottest = room;
    stepper.output_step =
      [&](const double t, const Vector &u, const unsigned int step)
    {
      hottest = std::max(hottest, u.linfty_norm());
      recorder.record(t, u, step);
    };
    const Console console(stepper);
    Vector u = space->model.u0;
    const ParaDiag::Report report = stepper.solve(u);
    recorder.finish(report);

    for (double &value : u)
      value = enthalpy(value) / capacity(room);
    std::cout << "\nnorm of the last state's enthalpy, in kelvins "
              << std::setprecision(8) << u.l2_norm() << std::setprecision(4)
              << "\nThe plate has reached " << hottest << " K.\n";
    if (report.stopped && !was_interrupted)
      std::cout << "Its wall is at the critical temperature after "
                << report.final_time << " s.\n";
  }
} // namespace

int
main(int argc, char **argv)
{
  Plate plate;
  Options options;
  options.output_directory = "output-enthalpy";
  options.time_stepping.final_time = 600;
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", plate.refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.add_parameter("Emissivity", plate.emissivity,
                    "That of the walls; 0 insulates them.",
                    dealii::Patterns::Double(0, 1));
  prm.add_parameter("Critical temperature", plate.critical,
                    "In kelvins. The run ends when the middle of the left wall "
                    "reaches it; 0 for never.",
                    dealii::Patterns::Double(0));
  options.add_parameters(prm);
  return run_example(
    argc, argv,
    "A heat capacity and a conductivity that depend on the temperature.", prm,
    [&] { run(plate, options); });
}
