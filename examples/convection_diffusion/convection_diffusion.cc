// A wind that circles in a square cavity carries heat away from a hot wall.
// Streamline upwinding makes both matrices unsymmetric.

#include "common/command_line.h"
#include "common/recorder.h"

using namespace Examples;

int
main(int argc, char **argv)
{
  unsigned int refinements = 7;
  double diffusion = 0.005;
  Options options;
  options.output_directory = "output-convection-diffusion";
  options.time_stepping.final_time = 8;
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.add_parameter("Diffusion", diffusion, "The coefficient epsilon.",
                    dealii::Patterns::Double(1e-12));
  options.add_parameters(prm);

  return run_example(
    argc, argv,
    "Convection and diffusion in a cavity with a recirculating wind and a hot "
    "wall.",
    prm,
    [&]
    {
      const std::unique_ptr<Discretization> cavity =
        Discretization::create_cavity(refinements, diffusion);
      const Model &model = cavity->model;
      Recorder recorder(*cavity, options);

      ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
      stepper.reinit(model.mass, model.stiffness);
      stepper.boundary_values = model.boundary_values;
      stepper.output_step =
        [&](const double t, const Vector &u, const unsigned int step)
      { recorder.record(t, u, step); };
      const Console console(stepper);
      Vector u = model.u0;
      recorder.finish(stepper.solve(u));
    });
}
