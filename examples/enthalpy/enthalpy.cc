// c(T) T' - div(k(T) grad T) = f in kelvins, for an insulated plate that a
// torch heats for a while. The unknown is the enthalpy h, the integral of c, so
// that the mass matrix is constant. The material is made up, after steel.

#include "common/command_line.h"
#include "common/recorder.h"

namespace
{
  using namespace Examples;

  constexpr double room = 293;

  /// c = capacity (1 + rise (T - room)) in J/(m^3 K), and k = conductivity (1 -
  /// fall (T - room)) in W/(m K).
  constexpr double capacity = 3.6e6, rise = 8e-4;
  constexpr double conductivity = 50, fall = 4e-4;

  /// h is divided by the capacity, and equals T at room temperature.
  double
  temperature(const double h)
  {
    return room + 2 * (h - room) / (1 + std::sqrt(1 + 2 * rise * (h - room)));
  }

  /// The integral of k over the capacity, whose gradient is the flux.
  double
  potential(const double h)
  {
    const double warming = temperature(h) - room;
    return conductivity / capacity * warming * (1 - fall * warming / 2);
  }

  /// Its derivative, k / c.
  double
  diffusivity(const double h)
  {
    const double warming = temperature(h) - room;
    return conductivity / capacity * (1 - fall * warming) /
           (1 + rise * warming);
  }

  void
  run(const unsigned int refinements, const Options &options)
  {
    const auto space = Discretization::create(
      {2, refinements, Discretization::Walls::natural, 0, 0, 0.2});
    Model &model = space->model;
    model.u0 = space->interpolate([](const auto & /*p*/) { return room; });
    Vector torch = space->load_of(bump(2, {0.08, 0.1, 0}, 0.02));
    torch *= 1e8 / capacity;
    model.sources = {{torch, [](const double t) { return t < 200 ? 1 : 0; }}};

    // All of the diffusion is in the nonlinear term.
    SparseMatrix laplace(model.pattern);
    laplace.copy_from(model.stiffness);
    model.stiffness = 0;
    model.nonlinear_term = [&](double /*t*/, const Vector &h, Vector &n)
    {
      Vector values(h.size());
      std::transform(h.begin(), h.end(), values.begin(), potential);
      laplace.vmult(n, values);
    };

    // The true Jacobian scales the columns. This one is symmetric, and so
    // cheaper.
    model.jacobian.reinit(model.pattern);
    model.fill_jacobian = [&](const Vector &h, SparseMatrix &jacobian)
    {
      Vector roots(h.size());
      for (std::size_t i = 0; i < h.size(); ++i)
        roots[i] = std::sqrt(diffusivity(h[i]));
      jacobian.copy_from(laplace);
      for (auto &entry : jacobian)
        entry.value() *= roots[entry.row()] * roots[entry.column()];
    };
    Recorder recorder(*space, options);

    Stepper stepper = make_stepper(model, options.time_stepping);
    double hottest = room;
    stepper.output_step =
      [&](const double t, const Vector &h, const unsigned int step)
    {
      hottest = std::max(hottest, temperature(h.linfty_norm()));
      recorder.record(t, h, step);
    };
    const Console console(stepper);
    Vector h = model.u0;
    recorder.finish(stepper.solve(h));
    std::cout << "The plate has reached " << hottest << " K.\n";
  }
} // namespace

int
main(int argc, char **argv)
{
  unsigned int refinements = 7;
  Options options;
  options.output_directory = "output-enthalpy";
  options.time_stepping.final_time = 600;
  options.time_stepping.n_steps = 4096;
  options.time_stepping.output_interval = 64;
  options.time_stepping.concurrent_callbacks = true;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(1, 12));
  options.add_parameters(prm);
  return run_example(
    argc, argv,
    "A heat capacity and a conductivity that depend on the temperature.", prm,
    [&] { run(refinements, options); });
}
