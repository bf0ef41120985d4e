// The heat equation on a square or a cube that is refined towards one wall.
// That wall's temperature swings, a heater is switched on and off, and an
// initial hot spot cools down.

#include "common/command_line.h"
#include "common/recorder.h"

namespace
{
  using namespace Examples;
  using Point = Discretization::Point;

  void
  set_up_data(Discretization &space, const unsigned int dim)
  {
    Model &model = space.model;
    model.u0 = space.interpolate(bump(dim, {0.4, 0.65, 0.5}, 0.08));
    model.sources = {{space.load_of(bump(dim, {0.7, 0.3, 0.5}, 0.08)),
                      [](const double t)
                      { return std::sin(20 * t) > 0.1 ? 200. : 0.; }}};

    std::vector<double> profile;
    for (const auto i : space.boundary)
    {
      const Point &p = space.points[i];
      profile.push_back(p[0] == 0 ? 2 * p[1] * (1 - p[1]) *
                                      (dim == 3 ? 4 * p[2] * (1 - p[2]) : 1) :
                                    0);
    }
    model.boundary_values = [&space, profile](const double t, BoundaryMap &g)
    {
      const double swing = std::sin(9 * t);
      for (std::size_t j = 0; j < profile.size(); ++j)
        g.emplace_hint(g.end(), space.boundary[j], swing * profile[j]);
    };
  }

  void
  run(const Discretization::Mesh &mesh, const Options &options)
  {
    const std::unique_ptr<Discretization> space = Discretization::create(mesh);
    set_up_data(*space, mesh.dim);
    const Model &model = space->model;
    Recorder recorder(*space, options);

    // These lines stand where a time loop would.
    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    stepper.add_source(model.sources[0].load, model.sources[0].amplitude);
    stepper.boundary_values = model.boundary_values;
    stepper.output_step =
      [&](const double t, const Vector &u, const unsigned int step)
    { recorder.record(t, u, step); };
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
                     prm, [&] { run(mesh, options); });
}
