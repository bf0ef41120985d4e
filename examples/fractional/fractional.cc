// Two fractional diffusion problems: one with a Caputo derivative in time, on
// finite elements, and one with fractional derivatives in space, through a
// Pencil of its own.

#include "common/command_line.h"
#include "common/fractional_pencil.h"
#include "common/recorder.h"

namespace
{
  using namespace Examples;

  void
  run_fractional_in_time(const unsigned int refinements, const Options &options)
  {
    const std::unique_ptr<Discretization> space =
      Discretization::create({2, refinements});
    Model &model = space->model;
    model.u0 = space->interpolate(bump(2, {0.3, 0.6, 0}, 0.1));
    model.sources = {{space->load_of(bump(2, {0.7, 0.3, 0}, 0.1)),
                      [](const double t) { return 50 * std::sin(10 * t); }}};
    Recorder recorder(*space, options);

    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    stepper.add_source(model.sources[0].load, model.sources[0].amplitude);
    stepper.output_step =
      [&](const double t, const Vector &u, const unsigned int step)
    { recorder.record(t, u, step); };
    const Console console(stepper);
    Vector u = model.u0;
    recorder.finish(stepper.solve(u));
  }

  void
  run_fractional_in_space(const unsigned int refinements,
                          const Options &options)
  {
    const unsigned int m = (1U << refinements) - 1;
    const FractionalPencil pencil(m);
    Vector u(pencil.local_size());

    // The mesh serves only to draw the grid's values.
    const std::unique_ptr<Discretization> canvas =
      Discretization::create({2, refinements});
    const auto write_vtu = [&](const Vector &values, const std::string &path)
    {
      canvas->write_vtu(
        canvas->interpolate(
          [&](const Discretization::Point &p)
          {
            const auto index = [&](const double x)
            { return std::clamp<long>(std::lround(x * (m + 1)), 1, m) - 1; };
            return values[index(p[0]) + index(p[1]) * m];
          }),
        path);
    };
    Recorder::Rival loop;
    if (options.time_stepping.scheme.name() == "backward_euler" &&
        options.time_stepping.times.empty())
      loop = {"plain loop", [&](const StepCallback &output)
              { pencil.plain_loop(options.time_stepping, output); }};
    Recorder recorder(u, options, write_vtu, loop);

    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(pencil);
    stepper.right_hand_side = [&](const double t, Vector &f)
    { pencil.load(t, f); };
    stepper.output_step =
      [&](const double t, const Vector &state, const unsigned int step)
    { recorder.record(t, state, step); };
    const Console console(stepper);
    recorder.finish(stepper.solve(u));
  }
} // namespace

int
main(int argc, char **argv)
{
  bool in_space = false;
  unsigned int refinements = 6;
  Options options;
  options.output_directory = "output-fractional";
  options.time_stepping.scheme = ParaDiag::Scheme::caputo(0.3);
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter("Fractional in space", in_space,
                    "Whether the derivatives in space are fractional. The "
                    "scheme decides about time.");
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  options.add_parameters(prm);
  return run_example(
    argc, argv, "Diffusion that is fractional in time or in space.", prm,
    [&]
    {
      (in_space ? run_fractional_in_space : run_fractional_in_time)(refinements,
                                                                    options);
    });
}
