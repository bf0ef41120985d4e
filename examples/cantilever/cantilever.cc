// A steel cantilever in plane stress is struck at its tip, and accelerometers
// along its top listen. The HHT scheme damps the modes that its steps cannot
// resolve, which would otherwise drown the accelerations.

#include "common/command_line.h"
#include "common/plain_loop.h"
#include "common/recorder.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/numerics/vector_tools_point_value.h>

#include <filesystem>
#include <fstream>
#include <iomanip>

namespace
{
  using namespace Examples;

  // In metres, pascals, kilograms and seconds.
  constexpr double length = 1;
  constexpr double height = 0.1;
  constexpr double young_modulus = 210e9;
  constexpr double poisson_ratio = 0.3;
  constexpr double density = 7850;
  constexpr double pulse_time = 1e-3;

  /// Where the sensors sit, as shares of the length.
  constexpr std::array sensor_places{0.3, 0.6, 1.};

  class Beam
  {
  public:
    explicit Beam(const unsigned int refinements)
    {
      dealii::GridGenerator::subdivided_hyper_rectangle(mesh, {14, 2}, {0, 0},
                                                        {length, height}, true);
      mesh.refine_global(refinements);
      dofs.distribute_dofs(element);
      dealii::DoFTools::make_zero_boundary_constraints(dofs, 0,
                                                       model.constraints);
      model.constraints.close();
      assemble();
      model.u0.reinit(dofs.n_dofs());
      model.v0.reinit(dofs.n_dofs());
      model.sources = {
        {upward_at(1), [](const double t)
         {
           return t < pulse_time ?
                    -1e5 *
                      std::pow(std::sin(dealii::numbers::PI * t / pulse_time),
                               2) :
                    0;
         }}};
    }

    /// The weights of the upward displacement at this @p place on the top,
    /// which are also the load of an upward force there.
    Vector
    upward_at(const double place) const
    {
      Vector weights(dofs.n_dofs());
      dealii::VectorTools::create_point_source_vector(
        dofs, dealii::Point<2>(place * length, height), dealii::Point<2>(0, 1),
        weights);
      return weights;
    }

    Model model;

  private:
    void
    assemble()
    {
      dealii::DynamicSparsityPattern couplings(dofs.n_dofs());
      dealii::DoFTools::make_sparsity_pattern(dofs, couplings);
      model.pattern.copy_from(couplings);
      model.mass.reinit(model.pattern);
      model.stiffness.reinit(model.pattern);

      constexpr double shear = young_modulus / (2 + 2 * poisson_ratio);
      constexpr double lame =
        young_modulus * poisson_ratio / (1 - poisson_ratio * poisson_ratio);
      dealii::FEValues<2> values(element, dealii::QGauss<2>(3),
                                 dealii::update_values |
                                   dealii::update_gradients |
                                   dealii::update_JxW_values);
      const auto &shape = values[dealii::FEValuesExtractors::Vector(0)];
      std::vector<dealii::types::global_dof_index> rows(
        element.n_dofs_per_cell());
      for (const auto &cell : dofs.active_cell_iterators())
      {
        values.reinit(cell);
        cell->get_dof_indices(rows);
        for (const unsigned int i : values.dof_indices())
          for (const unsigned int j : values.dof_indices())
          {
            double mass = 0;
            double stiffness = 0;
            for (const unsigned int q : values.quadrature_point_indices())
            {
              mass += values.JxW(q) * (shape.value(i, q) * shape.value(j, q));
              stiffness +=
                values.JxW(q) *
                (2 * shear *
                   (shape.symmetric_gradient(i, q) *
                    shape.symmetric_gradient(j, q)) +
                 lame * (shape.divergence(i, q) * shape.divergence(j, q)));
            }
            model.mass.add(rows[i], rows[j], density * mass);
            model.stiffness.add(rows[i], rows[j], stiffness);
          }
      }
    }

    dealii::Triangulation<2> mesh;
    const dealii::FESystem<2> element{dealii::FE_Q<2>(2), 2};
    dealii::DoFHandler<2> dofs{mesh};
  };

  /// The displacement and the velocity of the tip, and then the accelerations
  /// of the sensors, for each step.
  struct Readings
  {
    std::vector<double> times;
    std::array<std::vector<double>, 2 + sensor_places.size()> series;
  };

  ParaDiag::Report
  by_stepper(const Model &model,
             const std::vector<Vector> &sensors,
             const Stepper::AdditionalData &data,
             const bool reads_motion,
             Readings &readings)
  {
    const auto into = [&](const std::size_t j)
    {
      return [&readings, j](double /*t*/, const double value)
      { readings.series[j].push_back(value); };
    };

    ParaDiag::TimeStepper<Vector> stepper(data);
    stepper.reinit(model.mass, model.stiffness, model.constraints);
    stepper.add_source(model.sources[0].load, model.sources[0].amplitude);
    stepper.add_probe(sensors.back(),
                      [&](const double t, const double value)
                      {
                        readings.times.push_back(t);
                        into(0)(t, value);
                      });
    if (reads_motion)
    {
      stepper.add_velocity_probe(sensors.back(), into(1));
      for (std::size_t j = 0; j < sensors.size(); ++j)
        stepper.add_acceleration_probe(sensors[j], into(2 + j));
    }
    const Console console(stepper);
    Vector u = model.u0;
    Vector v = model.v0;
    return stepper.solve(u, v);
  }

  void
  write_table(const Readings &readings, const std::string &directory)
  {
    std::filesystem::create_directories(directory);
    std::ofstream table(directory + "/sensors.csv");
    table << "t,tip displacement,tip velocity" << std::setprecision(10);
    for (const double place : sensor_places)
      table << ",acceleration at " << place;
    for (std::size_t k = 0; k < readings.times.size(); ++k)
    {
      table << '\n' << readings.times[k];
      for (const std::vector<double> &series : readings.series)
        if (table << ','; !series.empty())
          table << series[k];
    }
    if (!(table << std::endl))
      throw std::runtime_error(
        "Cannot write sensors.csv. Choose another output directory.");
    std::cout << "\nThe readings are in " << directory << "/sensors.csv.\n";
  }

  void
  compare_with_loop(const Model &model,
                    const std::vector<Vector> &sensors,
                    const Stepper::AdditionalData &data,
                    const Readings &readings,
                    const double own_seconds)
  {
    if (!has_motion_loop(data))
    {
      std::cout << no_plain_loop;
      return;
    }
    Readings exact;
    const double seconds = seconds_of(
      [&]
      {
        motion_loop(model, data,
                    [&](double /*t*/, const Vector &u, const Vector &v,
                        const Vector &a, unsigned int /*step*/)
                    {
                      exact.series[0].push_back(sensors.back() * u);
                      exact.series[1].push_back(sensors.back() * v);
                      for (std::size_t j = 0; j < sensors.size(); ++j)
                        exact.series[2 + j].push_back(sensors[j] * a);
                    });
      });
    std::cout << std::setprecision(3) << "\nparadiag " << own_seconds
              << " s, plain loop (" << LinearSolver::name_of_fastest(model)
              << ") " << seconds << " s, speed-up " << seconds / own_seconds
              << "\nrelative differences of the readings";
    for (std::size_t j = 0;
         j < exact.series.size() && !readings.series[j].empty(); ++j)
    {
      const Vector reference(exact.series[j].begin(), exact.series[j].end());
      Vector gap(readings.series[j].begin(), readings.series[j].end());
      const double difference =
        (gap -= reference).linfty_norm() / reference.linfty_norm();
      std::cout << ' ' << difference << std::flush;
      if (!(difference <=
            (j == 0 ? 100 : 1e4) * std::max(data.tolerance, 1e-10)))
        throw std::runtime_error("A reading differs from the plain loop's.");
    }
    std::cout << '\n';
  }
} // namespace

int
main(int argc, char **argv)
{
  unsigned int refinements = 3;
  bool reads_motion = true;
  Options options;
  options.output_directory = "output-cantilever";
  options.time_stepping.scheme = ParaDiag::Scheme::hht(-0.1);
  options.time_stepping.final_time = 0.02;
  options.time_stepping.n_steps = 1000;

  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", refinements,
                    "Times that all cells are halved.",
                    dealii::Patterns::Integer(0, 8));
  prm.add_parameter(
    "Read velocity and acceleration", reads_motion,
    "Whether these are probed, beside the displacement of the tip.");
  options.add_parameters(prm);
  return run_example(
    argc, argv, "An elastic cantilever under a pulse, read by accelerometers.",
    prm,
    [&]
    {
      const Beam beam(refinements);
      const Stepper::AdditionalData &data = options.time_stepping;
      std::vector<Vector> sensors(sensor_places.size());
      std::transform(sensor_places.begin(), sensor_places.end(),
                     sensors.begin(),
                     [&](const double place) { return beam.upward_at(place); });
      std::cout << beam.model.u0.size() << " unknowns, " << data.scheme.name()
                << '\n';

      Readings readings;
      ParaDiag::Report report;
      const double seconds = seconds_of(
        [&] {
          report =
            by_stepper(beam.model, sensors, data, reads_motion, readings);
        });
      std::cout << '\n' << report;
      if (!options.output_directory.empty())
        write_table(readings, options.output_directory);
      if (options.compare && !report.stopped)
        compare_with_loop(beam.model, sensors, data, readings, seconds);
    });
}
