// The heat equation on a square or a cube that is refined towards one wall.
// That wall's temperature swings, a heater is switched on and off, and an
// initial hot spot cools down.

#include "common/command_line.h"
#include "common/recorder.h"

namespace
{
  using namespace Examples;

  template <int dim>
  double
  wall_temperature(const double t, const dealii::Point<dim> &p)
  {
    double value = p[0] == 0 ? std::sin(9 * t) / 2 : 0;
    for (int d = 1; d < dim; ++d)
      value *= 4 * p[d] * (1 - p[d]);
    return value;
  }

  template <int dim>
  void
  run(const Discretization::Mesh &mesh, const Options &options)
  {
    const std::unique_ptr<Discretization> space = Discretization::create(mesh);
    Model &model = space->model;
    model.u0 = space->interpolate(bump(dim, {0.4, 0.65, 0.5}, 0.08));
    model.sources = {{space->load_of(bump(dim, {0.7, 0.3, 0.5}, 0.08)),
                      [](const double t)
                      { return std::sin(20 * t) > 0.1 ? 200. : 0.; }}};
    // Only a plain loop that chooses its steps has to be told where the heater
    // is switched.
    const ParaDiag::Settings &settings = options.time_stepping;
    const double end =
      settings.times.empty() ? settings.final_time : settings.times.back();
    for (int k =
           static_cast<int>(20 * settings.initial_time / dealii::numbers::PI) -
           1;
         k * dealii::numbers::PI < 20 * end + 1; ++k)
      model.switches.push_back(
        (k * dealii::numbers::PI + std::asin(k % 2 == 0 ? 0.1 : -0.1)) / 20);
    Formula<dim> wall(wall_temperature<dim>);
    space->prescribe(wall);
    Recorder recorder(*space, options);

    // These lines stand where a time loop would.
    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    stepper.add_source(model.sources[0].load, model.sources[0].amplitude);
    stepper.add_boundary_values(space->dof_handler<dim>(), 0, wall);
    stepper.output_step =
      [&](const double t, const Vector &u, const unsigned int step)
    { recorder.record(t, u, step); };
    const Console console(stepper);
    Vector u = model.u0;
    const ParaDiag::Report report = stepper.solve(u);

    recorder.finish(report);
  }
} // namespace

int
main(int argc, char **argv)
{
  Discretization::Mesh mesh{2, 6, Discretization::Walls::prescribed, 2};
  Options options;
  options.output_directory = "output-heat";
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter("Dimension", mesh.dim, "2 or 3.",
                    dealii::Patterns::Integer(2, 3));
  prm.add_parameter("Global refinements", mesh.refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.add_parameter("Local refinements", mesh.local_refinements,
                    "Times that those near the hot wall are halved again.",
                    dealii::Patterns::Integer(0, 12));
  options.add_parameters(prm);
  return run_example(argc, argv,
                     "The heat equation with hanging nodes, a switched heater "
                     "and moving boundary values.",
                     prm,
                     [&] { (mesh.dim == 2 ? run<2> : run<3>)(mesh, options); });
}
