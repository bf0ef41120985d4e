// A user's program, built against the installed package. Every C++ excerpt in
// README.md and doc/ stands here or in an example, which a test checks.

#include <paradiag/matrix_equation.h>
#include <paradiag/time_stepper.h>

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/grid/tria.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/sparse_direct.h>
#include <deal.II/numerics/matrix_tools.h>
#include <deal.II/numerics/vector_tools_boundary.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <iostream>

using namespace dealii;

namespace
{
  class Wall : public Function<2>
  {
  public:
    double
    value(const Point<2> &p, const unsigned int /*component*/) const override
    {
      return p[0] * std::sin(get_time());
    }
  };

  class Heater : public Function<2>
  {
  public:
    double
    value(const Point<2> & /*p*/,
          const unsigned int /*component*/) const override
    {
      return std::sin(get_time());
    }
  };

  void
  expect_close(const std::string &what,
               Vector<double> value,
               const Vector<double> &reference)
  {
    value -= reference;
    const double difference = value.linfty_norm() / reference.linfty_norm();
    std::cout << what << ": difference " << difference << '\n';
    if (!(difference < 1e-6))
      throw std::runtime_error(what + " is wrong.");
  }

  double
  enthalpy(const double u)
  {
    return u + u * u;
  }

  double
  conductivity(const double u)
  {
    return 1 + u;
  }

  /// Too weak to make the temperature uneven.
  double
  radiation(const double u)
  {
    return 1e-9 * u * u * u * u;
  }

  class Program
  {
  public:
    Program()
    {
      GridGenerator::hyper_cube(triangulation);
      triangulation.refine_global(2);
      dof_handler.distribute_dofs(fe);
      constraints.close();
      DynamicSparsityPattern entries(dof_handler.n_dofs());
      DoFTools::make_sparsity_pattern(dof_handler, entries);
      pattern.copy_from(entries);
      mass_matrix.reinit(pattern);
      laplace_matrix.reinit(pattern);
      MatrixCreator::create_mass_matrix(dof_handler, quadrature, mass_matrix);
      MatrixCreator::create_laplace_matrix(dof_handler, quadrature,
                                           laplace_matrix);
      damping_matrix.reinit(pattern);
      damping_matrix.add(0.3, mass_matrix);
      load.reinit(dof_handler.n_dofs());
      VectorTools::create_right_hand_side(
        dof_handler, quadrature, Functions::ConstantFunction<2>(1), load);
    }

    void
    check()
    {
      using Part = void (Program::*)();
      const auto result_of = [&](const Part part)
      {
        solution.reinit(dof_handler.n_dofs());
        velocity.reinit(dof_handler.n_dofs());
        (this->*part)();
        return solution;
      };
      expect_close("ported heat loop", result_of(&Program::ported_heat_loop),
                   result_of(&Program::heat_loop));
      expect_close("ported wave loop", result_of(&Program::ported_wave_loop),
                   result_of(&Program::wave_loop));

      expect_close("ten lines", result_of(&Program::ten_lines),
                   result_of(&Program::fine_heat_loop));
      expect_close("heat loop with callbacks",
                   result_of(&Program::heat_loop_with_callbacks),
                   result_of(&Program::heat_loop));

      // Without boundary values, a uniform load heats all points alike.
      Vector<double> uniform(dof_handler.n_dofs());
      uniform = 1;
      expect_close("matrix equation", result_of(&Program::matrix_equation),
                   uniform);
      expect_close("parameter file", result_of(&Program::parameter_file),
                   uniform *= 1 - std::cos(1.));

      uniform = std::sqrt(1.25 - std::cos(1.)) - 0.5;
      expect_close("laws", result_of(&Program::laws), uniform);

      // With a loss of u they follow u' + u = 1, and with one of u^2 they
      // follow tanh.
      uniform = 1 - std::exp(-1.);
      expect_close("varying matrix", result_of(&Program::varying_matrix),
                   uniform);
      expect_close("accuracy", result_of(&Program::accuracy), uniform);
      uniform = 1;
      expect_close("geometric steps", result_of(&Program::geometric_steps),
                   uniform);
      expect_close("gradient", result_of(&Program::gradient), load);
      uniform = std::tanh(1.);
      expect_close("nonlinear term", result_of(&Program::nonlinear_term),
                   uniform);
      uniform = 0.3;
      expect_close("thermostat", result_of(&Program::thermostat), uniform);
      uniform = 1;
      expect_close("stop and restart", result_of(&Program::stop_and_restart),
                   uniform);
    }

  private:
    void
    write_output(double /*t*/, const Vector<double> &u)
    {
      last_output = u;
    }

    void
    ten_lines()
    {
      using Stepper = ParaDiag::TimeStepper<Vector<double>>;
      Stepper::AdditionalData data;
      data.final_time = 1;
      data.n_steps = 4096;
      data.scheme = ParaDiag::Scheme::crank_nicolson();

      Stepper stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix, constraints);
      stepper.add_source(dof_handler, quadrature, heater);
      stepper.add_boundary_values(dof_handler, 0, wall);
      stepper.output_step = [&](double t, const auto &u, auto)
      { write_output(t, u); };
      stepper.solve(solution);
    }

    void
    laws()
    {
      using Stepper = ParaDiag::TimeStepper<Vector<double>>;
      Stepper::AdditionalData data;
      data.n_steps = 1024;
      data.scheme = ParaDiag::Scheme::crank_nicolson();
      const SparseMatrix<double> zero(pattern);
      const QGauss<1> face_quadrature(2);

      Stepper stepper(data);
      stepper.reinit(zero, zero, constraints);
      stepper.add_storage(dof_handler, quadrature,
                          [](double u, auto) { return enthalpy(u); });
      stepper.add_flux(dof_handler, quadrature,
                       [](double u, auto grad_u, auto)
                       { return conductivity(u) * grad_u; });
      stepper.add_boundary_reaction(dof_handler, face_quadrature,
                                    [](double u, auto)
                                    { return radiation(u); });
      stepper.add_source(dof_handler, quadrature, heater);
      stepper.solve(solution);
    }

    void
    heat_loop()
    {
      theta_loop(n_steps, theta);
    }

    void
    fine_heat_loop()
    {
      theta_loop(4096, 0.5);
    }

    void
    theta_loop(const unsigned int count, const double weight)
    {
      const double k = 1. / count;
      SparseMatrix<double> matrix(pattern);
      Vector<double> rhs(solution.size());
      Vector<double> f(solution.size());
      for (unsigned int step = 1; step <= count; ++step)
      {
        laplace_matrix.vmult(rhs, solution);
        rhs *= -(1 - weight) * k;
        mass_matrix.vmult_add(rhs, solution);
        for (const unsigned int back : {0, 1})
        {
          heater.set_time((step - back) * k);
          VectorTools::create_right_hand_side(dof_handler, quadrature, heater,
                                              f);
          rhs.add((back == 0 ? weight : 1 - weight) * k, f);
        }
        matrix.copy_from(mass_matrix).add(weight * k, laplace_matrix);
        wall.set_time(step * k);
        solve_with_wall(matrix, rhs, solution, 1);
        write_output(step * k, solution);
      }
    }

    void
    ported_heat_loop()
    {
      ParaDiag::TimeStepper<Vector<double>>::AdditionalData data;
      data.final_time = n_steps * dt;
      data.n_steps = n_steps;
      data.scheme = ParaDiag::Scheme::theta(theta);

      ParaDiag::TimeStepper<Vector<double>> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix, constraints);
      stepper.add_source(dof_handler, quadrature, heater);
      stepper.add_boundary_values(dof_handler, 0, wall);
      stepper.output_step = [&](double t, const auto &u, auto)
      { write_output(t, u); };
      std::cout << stepper.solve(solution);
    }

    void
    heat_loop_with_callbacks()
    {
      ParaDiag::TimeStepper<Vector<double>>::AdditionalData data;
      data.n_steps = n_steps;
      data.scheme = ParaDiag::Scheme::theta(theta);
      ParaDiag::TimeStepper<Vector<double>> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix, constraints);
      stepper.right_hand_side = [&](double t, Vector<double> &f)
      {
        heater.set_time(t);
        VectorTools::create_right_hand_side(dof_handler, quadrature, heater, f);
      };
      stepper.boundary_values = [&](double t, auto &g)
      {
        wall.set_time(t);
        VectorTools::interpolate_boundary_values(dof_handler, 0, wall, g);
      };
      stepper.solve(solution);
    }

    /// The trapezoidal rule for u' = v and M v' + C v + A u = sin(t) load,
    /// between fixed walls.
    void
    wave_loop()
    {
      SparseMatrix<double> matrix(pattern);
      Vector<double> rhs(solution.size());
      for (unsigned int step = 1; step <= n_steps; ++step)
      {
        Vector<double> change = velocity;
        laplace_matrix.vmult(rhs, solution);
        rhs.sadd(-dt / 2,
                 dt / 4 * (std::sin(step * dt) + std::sin((step - 1) * dt)),
                 load);
        mass_matrix.vmult_add(rhs, velocity);
        matrix.copy_from(mass_matrix).add(dt * dt / 4, laplace_matrix);
        matrix.add(dt / 2, damping_matrix);
        solve_with_wall(matrix, rhs, change, 0);
        solution.add(dt, change);
        velocity.sadd(-1, 2, change);
      }
    }

    void
    ported_wave_loop()
    {
      Functions::ZeroFunction<2> fixed_wall;
      const Vector<double> &weights = load;
      std::vector<double> signal;
      double energy = 0;

      ParaDiag::TimeStepper<Vector<double>>::AdditionalData data;
      data.final_time = n_steps * dt;
      data.n_steps = n_steps;
      data.scheme = ParaDiag::Scheme::newmark(0.25, 0.5);

      ParaDiag::TimeStepper<Vector<double>> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.set_damping(damping_matrix);
      stepper.add_source(load, [](double t) { return std::sin(t); });
      stepper.add_boundary_values(dof_handler, 0, fixed_wall);
      stepper.add_probe(weights,
                        [&](double, double value) { signal.push_back(value); });
      stepper.output_motion = [&](double, const auto &u, const auto &v, auto)
      {
        energy = (mass_matrix.matrix_norm_square(v) +
                  laplace_matrix.matrix_norm_square(u)) /
                 2;
      };
      stepper.solve(solution, velocity);
      expect_close(
        "probe and energy", Vector<double>{signal.back(), energy},
        Vector<double>{weights * solution,
                       (mass_matrix.matrix_norm_square(velocity) +
                        laplace_matrix.matrix_norm_square(solution)) /
                         2});
    }

    void
    matrix_equation()
    {
      const std::size_t n = solution.size();
      std::vector<double> f;
      for (unsigned int step = 0; step < n_steps; ++step)
        f.insert(f.end(), load.begin(), load.end());
      std::vector<double> x(f.size());

      ParaDiag::SolverSettings settings;
      settings.method = ParaDiag::Method::low_rank_update;
      settings.correction = ParaDiag::Correction::adi;
      const auto pencil = ParaDiag::make_pencil(mass_matrix, laplace_matrix);
      ParaDiag::solve_matrix_equation(*pencil, {1 / dt, -1 / dt}, {1},
                                      {f.data(), n, n_steps, n},
                                      {x.data(), n, n_steps, n}, settings);

      std::copy_n(&x[x.size() - n], n, solution.begin());
    }

    ParaDiag::TimeStepper<>
    uniformly_heated() const
    {
      ParaDiag::TimeStepper<>::AdditionalData data;
      data.n_steps = 2000;
      data.scheme = ParaDiag::Scheme::crank_nicolson();
      ParaDiag::TimeStepper<> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.add_source(load, [](double /*t*/) { return 1; });
      return stepper;
    }

    void
    stop_and_restart()
    {
      ParaDiag::TimeStepper<Vector<double>>::AdditionalData data;
      data.n_steps = n_steps;
      data.scheme = ParaDiag::Scheme::bdf(2);
      ParaDiag::TimeStepper<Vector<double>> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.add_source(load, [](double /*t*/) { return 1; });
      stepper.progress = ParaDiag::progress_bar(std::cerr);
      const Vector<double> &weights = load;
      const double level = 0.3;
      const double hottest = 0;

      stepper.stop_at(weights, level);
      stepper.should_stop = [&](double /*t*/) { return hottest > 823; };
      const ParaDiag::Report report = stepper.solve(solution);
      if (!report.stopped)
        throw std::runtime_error("The run has not stopped.");

      solution = 0;
      stepper.solve(solution);
      const ParaDiag::RestartData<Vector<double>> restart =
        stepper.restart_data();

      stepper.resume(restart);
      stepper.set_interval(restart.times.back(), 1, n_steps - restart.step);
      stepper.solve(solution);
    }

    void
    varying_matrix()
    {
      auto stepper = uniformly_heated();
      stepper.add_stiffness(mass_matrix, [](double /*t*/) { return 1; });
      stepper.solve(solution);
    }

    void
    nonlinear_term()
    {
      auto stepper = uniformly_heated();
      const auto assemble_reaction =
        [&](double /*t*/, Vector<double> u, Vector<double> &n)
      {
        u.scale(u);
        mass_matrix.vmult(n, u);
      };
      const auto assemble_derivative =
        [&](double /*t*/, const Vector<double> &u, SparseMatrix<double> &matrix)
      { matrix.copy_from(mass_matrix) *= 2 * u.mean_value(); };
      SparseMatrix<double> jacobian(pattern);
      stepper.nonlinear_term =
        [&](double t, const Vector<double> &u, Vector<double> &n)
      { assemble_reaction(t, u, n); };
      stepper.set_jacobian(jacobian, [&](double t, const Vector<double> &u)
                           { assemble_derivative(t, u, jacobian); });
      stepper.solve(solution);
    }

    void
    accuracy()
    {
      ParaDiag::TimeStepper<>::AdditionalData data;
      data.scheme = ParaDiag::Scheme::adaptive(1e-7);
      data.times = {0.01, 0.1, 1};
      ParaDiag::TimeStepper<> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.add_source(load, [](double t) { return std::exp(-t); });
      stepper.solve(solution);
    }

    void
    geometric_steps()
    {
      ParaDiag::TimeStepper<>::AdditionalData data;
      data.method = ParaDiag::Method::diagonalization;
      ParaDiag::TimeStepper<> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.set_scales(load);
      stepper.set_times(0, {0.1, 0.25, 0.5, 1});
      stepper.add_source(load, [](double /*t*/) { return 1; });
      stepper.solve(solution);
    }

    /// The heat content at the end is the one at the start, and what has been
    /// added.
    void
    gradient()
    {
      auto stepper = uniformly_heated();
      stepper.add_probe(load, [](double /*t*/, double /*value*/) {});
      ParaDiag::Objective<Vector<double>> objective;
      objective.probe_derivative = [](unsigned int /*probe*/, unsigned int step)
      { return step == 2000 ? 1 : 0; };
      solution = stepper.gradient(solution, objective).initial_state;
    }

    void
    thermostat()
    {
      ParaDiag::TimeStepper<> stepper;
      stepper.reinit(mass_matrix, laplace_matrix);
      const auto temperature = [](const Vector<double> &u) { return u[0]; };
      double power = 0;
      stepper.add_source(load, [&](double /*t*/) { return power; });
      for (unsigned int k = 0; k < 100; ++k)
      {
        power = temperature(solution) < 0.295 ? 1 : 0;
        stepper.set_interval(0.01 * k, 0.01 * (k + 1), 8);
        stepper.solve(solution);
      }
    }

    void
    parameter_file()
    {
      std::istringstream file(
        "subsection Time stepping\nset Scheme = Radau_IIA(3)\nend\n");

      ParaDiag::TimeStepper<Vector<double>>::AdditionalData data;
      ParameterHandler prm;
      prm.enter_subsection("Time stepping");
      data.add_parameters(prm);
      prm.leave_subsection();
      prm.parse_input(file);

      ParaDiag::TimeStepper<Vector<double>> stepper(data);
      stepper.reinit(mass_matrix, laplace_matrix);
      stepper.add_source(load, [](double t) { return std::sin(t); });
      for (const double start : {0., 0.5})
      {
        stepper.set_interval(start, start + 0.5, 50);
        stepper.solve(solution);
      }
    }

    void
    solve_with_wall(SparseMatrix<double> &matrix,
                    Vector<double> &rhs,
                    Vector<double> &x,
                    const double factor) const
    {
      std::map<types::global_dof_index, double> g;
      VectorTools::interpolate_boundary_values(dof_handler, 0, wall, g);
      for (auto &pair : g)
        pair.second *= factor;
      MatrixTools::apply_boundary_values(g, matrix, x, rhs);
      SparseDirectUMFPACK solver;
      solver.initialize(matrix);
      solver.vmult(x, rhs);
    }

    static constexpr unsigned int n_steps = 200;
    static constexpr double dt = 1. / n_steps;
    static constexpr double theta = 0.6;

    Triangulation<2> triangulation;
    const FE_Q<2> fe{1};
    const QGauss<2> quadrature{2};
    DoFHandler<2> dof_handler{triangulation};
    AffineConstraints<double> constraints;
    SparsityPattern pattern;
    SparseMatrix<double> mass_matrix, laplace_matrix, damping_matrix;
    Vector<double> load, solution, velocity, last_output;
    Wall wall;
    Heater heater;
  };
} // namespace

int
main()
{
  try
  {
    Program().check();
  }
  catch (const std::exception &error)
  {
    std::cerr << error.what() << '\n';
    return 1;
  }
  int mpi_was_started = 0;
  MPI_Initialized(&mpi_was_started);
  return mpi_was_started;
}
