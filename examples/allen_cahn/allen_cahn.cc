// The Allen-Cahn equation u' - D Laplace u + r (u^3 - u) = 0 on a square. Small
// ripples separate into the phases -1 and 1, whose interfaces then straighten.

#include "common/command_line.h"
#include "common/recorder.h"

#include <deal.II/base/quadrature_lib.h>

#include <random>

namespace
{
  using namespace Examples;

  Discretization::Field
  ripples()
  {
    std::mt19937 generator(5);
    std::array<double, 64> amplitudes{};
    for (double &amplitude : amplitudes)
      amplitude = static_cast<double>(generator()) * 0x1p-32 - 0.5;
    return [amplitudes](const Discretization::Point &p)
    {
      double sum = 0;
      for (unsigned int i = 0; i < 8; ++i)
        for (unsigned int j = 0; j < 8; ++j)
          sum += amplitudes[8 * i + j] *
                 std::cos(dealii::numbers::PI * (i + 1) * p[0]) *
                 std::cos(dealii::numbers::PI * (j + 1) * p[1]);
      return sum / 10;
    };
  }

  void
  run(const unsigned int refinements, const Options &options)
  {
    const auto space =
      Discretization::create({2, refinements, Discretization::Walls::natural});
    Model &model = space->model;
    model.stiffness *= 0.006;
    model.u0 = space->interpolate(ripples());
    constexpr double rate = 20;
    // The loop that is compared with has the reaction at the nodes.
    space->react([](const double u) { return rate * u * (u * u - 1); },
                 [](const double u) { return rate * (3 * u * u - 1); });
    Recorder recorder(*space, options);

    ParaDiag::TimeStepper<Vector> stepper(options.time_stepping);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    stepper.add_reaction(space->dof_handler<2>(), dealii::QTrapezoid<2>(),
                         [](double u, const auto & /*at*/)
                         { return rate * u * (u * u - 1); });
    stepper.output_step =
      [&](const double t, const Vector &u, const unsigned int step)
    { recorder.record(t, u, step); };
    const Console console(stepper);
    Vector u = model.u0;
    recorder.finish(stepper.solve(u));
  }
} // namespace

int
main(int argc, char **argv)
{
  unsigned int refinements = 7;
  Options options;
  options.output_directory = "output-allen-cahn";
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  options.add_parameters(prm);
  return run_example(argc, argv,
                     "The Allen-Cahn equation, with its reaction as a law.",
                     prm, [&] { run(refinements, options); });
}
