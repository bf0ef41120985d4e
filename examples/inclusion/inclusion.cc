// Finds a hidden inclusion from noisy temperatures. Heaters on a plate are
// switched on in turn, sensors read it, and BFGS fits the conductivity of every
// cell. Each of its gradients is one call of TimeStepper::gradient().

#include "common/command_line.h"
#include "common/discretization.h"
#include "common/stepper.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/lac/full_matrix.h>
#include <deal.II/optimization/solver_bfgs.h>

#include <fstream>
#include <iostream>
#include <random>

namespace
{
  using namespace Examples;

  struct Options
  {
    unsigned int refinements = 5;
    unsigned int n_iterations = 40;
    double noise = 0.01;
    std::string picture;
    Stepper::AdditionalData data;
  };

  /// The inclusion is a disc that conducts less than the plate.
  const dealii::Point<2> centre(0.62, 0.42);
  constexpr double radius = 0.14;
  constexpr double hidden_conductivity = 0.25;

  /// The unknowns are the logarithms of the cells' conductivities.
  class Plate
  {
  public:
    explicit Plate(const Options &options)
      : space(Discretization::create({2, options.refinements}))
      , stepper(options.data)
    {
      const auto &dof_handler = space->dof_handler<2>();
      dealii::FEValues<2> values(dof_handler.get_fe(), dealii::QGauss<2>(2),
                                 dealii::update_gradients |
                                   dealii::update_JxW_values);
      values.reinit(dof_handler.begin_active());
      for (const unsigned int q : values.quadrature_point_indices())
        for (const unsigned int i : values.dof_indices())
          for (const unsigned int j : values.dof_indices())
            cell_matrix(i, j) +=
              values.shape_grad(i, q) * values.shape_grad(j, q) * values.JxW(q);
      for (const auto &cell : dof_handler.active_cell_iterators())
      {
        cell->get_dof_indices(cell_dofs.emplace_back(4));
        centres.push_back(cell->center());
        for (const unsigned int face : {1, 3})
          if (!cell->at_boundary(face))
            neighbours.emplace_back(cell->active_cell_index(),
                                    cell->neighbor(face)->active_cell_index());
      }

      // Sensors stand on a ring, with a heater beside every other one.
      constexpr unsigned int n_sensors = 16;
      for (unsigned int j = 0; j < n_sensors; ++j)
      {
        const double angle = 2 * dealii::numbers::PI * j / n_sensors;
        const dealii::Point<2> place = sensors.emplace_back(
          0.5 + 0.36 * std::cos(angle), 0.5 + 0.36 * std::sin(angle));
        stepper.add_probe(space->detector_at(place),
                          [this](double /*t*/, const double value)
                          { readings.push_back(value); });
        if (j % 2 == 0)
          stepper.add_source(
            space->load_of(bump(2, {place[0], place[1], 0}, 0.07)),
            [j](const double t)
            { return t * n_sensors > j && t * n_sensors < j + 1 ? 300 : 0; });
      }
    }

    /// The readings of all steps.
    std::vector<double>
    measure(const Vector &logarithms)
    {
      Vector u = prepare(logarithms);
      stepper.solve(u);
      return readings;
    }

    /// Half the squared distance of the readings from the @p measured ones, in
    /// units of the @p noise, and its @p derivative by each cell.
    double
    misfit(const Vector &logarithms,
           const std::vector<double> &measured,
           const double noise,
           Vector &derivative)
    {
      const auto residual = [&](const std::size_t k)
      { return (readings[k] - measured[k]) / noise; };
      Vector u = prepare(logarithms);

      ParaDiag::Objective<Vector> objective;
      objective.probe_derivative = [&](unsigned int probe, unsigned int step)
      { return residual((step - 1) * sensors.size() + probe) / noise; };
      const ParaDiag::Gradient<Vector> gradient =
        stepper.gradient(u, objective);

      derivative = 0;
      for (const auto &[left, right] : gradient.stiffness)
        for (std::size_t c = 0; c < cell_dofs.size(); ++c)
          derivative[c] += std::exp(logarithms[c]) * on_cell(c, left, right);

      double sum = 0;
      for (std::size_t k = 0; k < readings.size(); ++k)
        sum += std::pow(residual(k), 2) / 2;
      return sum;
    }

    std::vector<dealii::Point<2>> centres, sensors;

    /// The cells that share a face.
    std::vector<std::pair<unsigned int, unsigned int>> neighbours;

  private:
    /// Assembles A, and returns the initial state.
    Vector
    prepare(const Vector &logarithms)
    {
      Model &model = space->model;
      model.stiffness = 0;
      for (std::size_t c = 0; c < cell_dofs.size(); ++c)
      {
        dealii::FullMatrix<double> entries = cell_matrix;
        model.stiffness.add(cell_dofs[c], entries *= std::exp(logarithms[c]));
      }
      stepper.reinit(model.mass, model.stiffness, model.constraints);
      readings.clear();
      return model.u0;
    }

    /// left . (A right) for cell @p c alone, with a conductivity of one.
    double
    on_cell(const std::size_t c, const Vector &left, const Vector &right) const
    {
      double sum = 0;
      for (unsigned int i = 0; i < 4; ++i)
        for (unsigned int j = 0; j < 4; ++j)
          sum +=
            left[cell_dofs[c][i]] * cell_matrix(i, j) * right[cell_dofs[c][j]];
      return sum;
    }

    const std::unique_ptr<Discretization> space;

    /// All cells are squares, which have the same matrix.
    dealii::FullMatrix<double> cell_matrix{4};
    std::vector<std::vector<dealii::types::global_dof_index>> cell_dofs;
    Stepper stepper;
    std::vector<double> readings;
  };

  /// Cells that conduct less are darker. The true inclusion is a red circle,
  /// and the sensors are dots.
  void
  draw(const Plate &plate, const Vector &logarithms, const std::string &path)
  {
    const double n = std::sqrt(logarithms.size());
    std::ofstream out(path);
    out << "<svg xmlns='http://www.w3.org/2000/svg' width='320' height='320' "
           "viewBox='0 0 "
        << n << ' ' << n << "' shape-rendering='crispEdges'>\n";
    for (std::size_t c = 0; c < logarithms.size(); ++c)
      out << "<path d='M" << std::floor(n * plate.centres[c][0]) << ' '
          << std::floor(n * (1 - plate.centres[c][1]))
          << "h1v1h-1z' fill='hsl(210,45%,"
          << std::lround(std::clamp(90 * std::exp(logarithms[c]), 0., 100.))
          << "%)'/>\n";
    const auto circle =
      [&](const dealii::Point<2> &place, const double size, const char *style)
    {
      out << "<circle cx='" << n * place[0] << "' cy='" << n * (1 - place[1])
          << "' r='" << n * size << "' stroke-width='" << n / 150
          << "' shape-rendering='auto' " << style << "/>\n";
    };
    circle(centre, radius, "fill='none' stroke='red'");
    for (const dealii::Point<2> &sensor : plate.sensors)
      circle(sensor, 0.01, "fill='black'");
    if (!(out << "</svg>\n").flush())
      throw std::runtime_error("Cannot write the picture '" + path + "'.");
  }

  void
  find_inclusion(const Options &options)
  {
    Plate plate(options);
    const auto is_inside = [&](const std::size_t c)
    { return plate.centres[c].distance(centre) < radius; };
    Vector logarithms(plate.centres.size());
    for (std::size_t c = 0; c < logarithms.size(); ++c)
      logarithms[c] = is_inside(c) ? std::log(hidden_conductivity) : 0;
    std::vector<double> measured = plate.measure(logarithms);

    // Uniform noise with this standard deviation.
    const double noise = options.noise *
                         Vector(measured.begin(), measured.end()).l2_norm() /
                         std::sqrt(measured.size());
    std::mt19937 engine(1); // NOLINT(cert-msc32-c,cert-msc51-cpp)
    for (double &reading : measured)
      reading += noise * std::sqrt(12.) *
                 (static_cast<double>(engine()) * 0x1p-32 - 0.5);

    // A rounded total variation prefers few edges, and keeps them sharp.
    const double edge_cost = 200 / std::sqrt(logarithms.size());
    constexpr double rounding = 0.05;
    double scale = 0;
    double misfit = 0;
    unsigned int n_gradients = 0;
    const auto cost = [&](const Vector &x, Vector &derivative)
    {
      double sum = misfit = plate.misfit(x, measured, noise, derivative);
      for (const auto &[a, b] : plate.neighbours)
      {
        const double jump = std::hypot(x[a] - x[b], rounding);
        sum += edge_cost * jump;
        derivative[a] += edge_cost * (x[a] - x[b]) / jump;
        derivative[b] -= edge_cost * (x[a] - x[b]) / jump;
      }
      // BFGS first steps by the gradient itself, which is thus of length one.
      if (n_gradients++ == 0)
        scale = 1 / derivative.l2_norm();
      derivative *= scale;
      return scale * sum;
    };
    logarithms = 0;
    dealii::IterationNumberControl control(options.n_iterations, 1e-6);
    const double seconds = seconds_of(
      [&]
      {
        dealii::SolverBFGS<Vector>(
          control, dealii::SolverBFGS<Vector>::AdditionalData(30))
          .solve(cost, logarithms);
      });

    std::array<double, 2> sums{};
    std::array<double, 2> counts{};
    for (std::size_t c = 0; c < logarithms.size(); ++c)
    {
      sums.at(is_inside(c) ? 1 : 0) += std::exp(logarithms[c]);
      ++counts.at(is_inside(c) ? 1 : 0);
    }
    const double outside = sums[0] / counts[0];
    const double inside = sums[1] / counts[1];
    std::cout << n_gradients << " gradients in " << seconds
              << " s\nmisfit over the noise: "
              << std::sqrt(2 * misfit / static_cast<double>(measured.size()))
              << "\nmean conductivity inside: " << inside << " ("
              << hidden_conductivity << "), outside: " << outside << " (1)\n";
    if (!options.picture.empty())
      draw(plate, logarithms, options.picture);
    if (!(inside < 0.6 && std::abs(outside - 1) < 0.1))
      throw std::runtime_error("The inclusion has not been found.");
  }
} // namespace

int
main(int argc, char **argv)
{
  Options options;
  options.data.n_steps = 512;
  dealii::ParameterHandler prm;
  prm.add_parameter("Global refinements", options.refinements, "",
                    dealii::Patterns::Integer(3, 9));
  prm.add_parameter("Iterations", options.n_iterations, "Of BFGS.",
                    dealii::Patterns::Integer(1));
  prm.add_parameter("Noise", options.noise,
                    "Relative to the root mean square of the readings.",
                    dealii::Patterns::Double(1e-6, 1));
  prm.add_parameter("Picture", options.picture,
                    "An SVG file for the result, if any.");
  prm.enter_subsection("Time stepping");
  options.data.add_parameters(prm);
  prm.leave_subsection();
  return run_example(argc, argv,
                     "Finds a hidden inclusion from noisy sensor readings.",
                     prm, [&] { find_inclusion(options); });
}
