// A pulse that travels to the right through a square with fixed walls. The run
// is taken in parts, since the velocity, and so the energy, is known at their
// ends.

#include "common/command_line.h"
#include "common/recorder.h"

#include <iomanip>
#include <iostream>

namespace
{
  using namespace Examples;

  void
  run(const unsigned int refinements,
      const double width,
      const unsigned int n_parts,
      const Options &options)
  {
    const ParaDiag::Settings &settings = options.time_stepping;
    if (settings.n_steps % (n_parts * std::max(settings.output_interval, 1U)) !=
        0)
      throw std::invalid_argument("The number of steps must be a multiple of "
                                  "Parts times the output interval.");

    const std::unique_ptr<Discretization> space =
      Discretization::create({2, refinements});
    Model &model = space->model;
    const Discretization::Point centre(0.3, 0.45, 0);
    const Discretization::Field pulse = bump(2, centre, width);
    model.u0 = space->interpolate(pulse);
    model.v0 = space->interpolate(
      [&](const Discretization::Point &p)
      { return 2 * (p[0] - centre[0]) / (width * width) * pulse(p); });

    Vector u = model.u0;
    Vector v = model.v0;
    std::ostringstream energies;
    const auto note_energy = [&](const double t)
    {
      energies << "t = " << std::left << std::setw(8) << t << "energy "
               << std::setprecision(10)
               << (model.mass.matrix_norm_square(v) +
                   model.stiffness.matrix_norm_square(u)) /
                    2
               << std::setprecision(6) << '\n';
    };
    note_energy(settings.initial_time);

    Recorder recorder(*space, options);
    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    const unsigned int n_steps = settings.n_steps / n_parts;
    const double duration =
      (settings.final_time - settings.initial_time) / n_parts;
    ParaDiag::Report report;
    for (unsigned int part = 0; part < n_parts; ++part)
    {
      const double start = settings.initial_time + part * duration;
      stepper.set_interval(start, start + duration, n_steps);
      stepper.output_step =
        [&](const double t, const Vector &state, const unsigned int step)
      { recorder.record(t, state, part * n_steps + step); };
      report = stepper.solve(u, v);
      note_energy(start + duration);
    }
    std::cout << '\n' << energies.str() << "\nThe last part:";
    recorder.finish(report);
  }
} // namespace

int
main(int argc, char **argv)
{
  unsigned int refinements = 7;
  double width = 0.08;
  unsigned int n_parts = 2;
  Options options;
  options.output_directory = "output-wave";
  options.time_stepping.scheme = ParaDiag::Scheme::newmark(0.25, 0.5);
  options.time_stepping.n_steps = 2048;
  options.time_stepping.output_interval = 32;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.add_parameter("Pulse width", width,
                    "The distance at which the pulse has fallen to 1/e.",
                    dealii::Patterns::Double(1e-6));
  prm.add_parameter("Parts", n_parts, "The energy is printed after each.",
                    dealii::Patterns::Integer(1));
  options.add_parameters(prm);
  return run_example(argc, argv, "The wave equation with a travelling pulse.",
                     prm, [&] { run(refinements, width, n_parts, options); });
}
