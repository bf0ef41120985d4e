// A pulse that travels to the right through a square, whose walls reflect or
// absorb it. A row of detectors listens.

#include "common/command_line.h"
#include "common/plain_loop.h"
#include "common/recorder.h"

#include <fstream>
#include <iomanip>
#include <iostream>

namespace
{
  using namespace Examples;

  struct Experiment
  {
    unsigned int refinements = 7;
    double width = 0.08;
    bool absorbing = false;
    unsigned int n_parts = 2;
  };

  constexpr unsigned int n_detectors = 5;

  void
  run(const Experiment &experiment, const Options &options)
  {
    const auto space = Discretization::create(
      {2, experiment.refinements,
       experiment.absorbing ? Discretization::Walls::prescribed :
                              Discretization::Walls::cold});
    Model &model = space->model;
    if (experiment.absorbing)
      space->assemble_walls(space->model.damping);
    const double width = experiment.width;
    const Discretization::Point centre(0.3, 0.45, 0);
    const Discretization::Field pulse = bump(2, centre, width);
    model.u0 = space->interpolate(pulse);
    model.v0 = space->interpolate(
      [&](const Discretization::Point &p)
      { return 2 * (p[0] - centre[0]) / (width * width) * pulse(p); });

    Recorder recorder(*space, options);

    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    if (experiment.absorbing)
      stepper.set_damping(model.damping);

    std::ofstream table;
    if (!options.output_directory.empty())
      table.open(options.output_directory + "/detectors.csv");
    table << "t" << std::setprecision(10);
    for (unsigned int d = 1; d <= n_detectors; ++d)
    {
      table << ",detector " << d;
      stepper.add_probe(space->detector_at({d / (n_detectors + 1.), 0.5}),
                        [&table, d](const double t, const double value)
                        {
                          if (d == 1)
                            table << '\n' << t;
                          table << ',' << value;
                        });
    }

    std::ostringstream energies;
    const auto note_energy =
      [&](const double t, const Vector &u, const Vector &v)
    {
      energies << "t = " << std::left << std::setw(8) << t << "energy "
               << std::setprecision(10)
               << (model.mass.matrix_norm_square(v) +
                   model.stiffness.matrix_norm_square(u)) /
                    2
               << std::setprecision(6) << '\n';
    };
    note_energy(options.time_stepping.initial_time, model.u0, model.v0);
    std::uint64_t part = 1;
    stepper.output_motion = [&](const double t, const Vector &u,
                                const Vector &v, const unsigned int step)
    {
      recorder.record(t, u, step);
      if (std::uint64_t{step} * experiment.n_parts <
          part * n_steps_of(options.time_stepping))
        return;
      note_energy(t, u, v);
      ++part;
    };
    const Console console(stepper);
    const ParaDiag::Report report =
      solve(stepper, model, options.time_stepping.scheme);

    if (!(table << std::endl) && !options.output_directory.empty())
      throw std::runtime_error(
        "Cannot write detectors.csv. Choose another output directory.");
    std::cout << '\n' << energies.str();
    recorder.finish(report);
  }
} // namespace

int
main(int argc, char **argv)
{
  Experiment experiment;
  Options options;
  options.output_directory = "output-wave";
  options.time_stepping.scheme = ParaDiag::Scheme::newmark(0.25, 0.5);
  options.time_stepping.n_steps = 2048;
  options.time_stepping.output_interval = 32;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", experiment.refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  prm.add_parameter("Pulse width", experiment.width,
                    "The distance at which the pulse has fallen to 1/e.",
                    dealii::Patterns::Double(1e-6));
  prm.add_parameter("Parts", experiment.n_parts,
                    "The energy is printed after each.",
                    dealii::Patterns::Integer(1));
  prm.add_parameter(
    "Absorbing walls", experiment.absorbing,
    "Whether the pulse leaves the square; the walls are fixed otherwise.");
  options.add_parameters(prm);
  return run_example(argc, argv, "The wave equation with a travelling pulse.",
                     prm, [&] { run(experiment, options); });
}
