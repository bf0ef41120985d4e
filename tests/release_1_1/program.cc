// A program on what release 1.1 added to the interface. Later releases must
// compile it and pass it, so the files in this folder must not be edited.

#include <paradiag/parareal.h>
#include <paradiag/time_stepper.h>

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/mapping_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/lac/full_matrix.h>
#include <deal.II/numerics/matrix_tools.h>
#include <deal.II/numerics/vector_tools_boundary.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <Teuchos_ParameterList.hpp>
#include <iostream>

namespace
{
  using Vector = dealii::Vector<double>;
  using SparseMatrix = dealii::SparseMatrix<double>;
  using FullMatrix = dealii::FullMatrix<double>;
  using Stepper = ParaDiag::TimeStepper<Vector>;
  using ParaDiag::Method;
  using ParaDiag::Report;
  namespace VectorTools = dealii::VectorTools;

  constexpr unsigned int n_steps = 32;
  constexpr double dt = 1. / n_steps;

  class Ripple : public dealii::Function<2>
  {
  public:
    double
    value(const dealii::Point<2> &p,
          const unsigned int /*component*/) const override
    {
      return std::sin(3 * get_time() + p[0] + 2 * p[1]);
    }
  };

  void
  expect(const bool condition, const std::string &what)
  {
    if (!condition)
      throw std::runtime_error(what + " is wrong.");
  }

  void
  expect_close(Vector value, const Vector &reference, const std::string &what)
  {
    expect(value.size() == reference.size(), what);
    value -= reference;
    const double difference = value.linfty_norm() / reference.linfty_norm();
    std::cout << what << ": difference " << difference << '\n';
    expect(difference < 1e-6, what);
  }

  Stepper::AdditionalData
  make_data(const Method method = Method::automatic)
  {
    Stepper::AdditionalData data;
    data.n_steps = n_steps;
    data.method = method;
    return data;
  }

  class Program
  {
  public:
    Program()
    {
      dealii::GridGenerator::hyper_cube(triangulation, 0, 2, true);
      triangulation.refine_global(4);
      dofs.distribute_dofs(fe);
      dealii::DynamicSparsityPattern entries(dofs.n_dofs());
      dealii::DoFTools::make_sparsity_pattern(dofs, entries);
      pattern.copy_from(entries);
      for (SparseMatrix *matrix : {&mass, &laplace, &diagonal})
        matrix->reinit(pattern);
      dealii::MatrixCreator::create_mass_matrix(dofs, cells, mass);
      dealii::MatrixCreator::create_laplace_matrix(dofs, cells, laplace);
      initial.reinit(dofs.n_dofs());
      for (unsigned int i = 0; i < initial.size(); ++i)
      {
        initial[i] = 0.5 + std::cos(0.1 * i);
        diagonal.set(i, i, mass.diag_element(i) * (i % 3));
      }
    }

    void
    check_functions()
    {
      Ripple ripple;
      std::map<dealii::types::global_dof_index, double> wall;
      const auto interpolate = [&]
      {
        for (const dealii::types::boundary_id id : {0, 2})
          VectorTools::interpolate_boundary_values(dofs, id, ripple, wall);
      };
      interpolate();
      FullMatrix inverse = combination(dt, 0);
      for (const auto &pair : wall)
        for (unsigned int j = 0; j < inverse.n(); ++j)
          inverse(pair.first, j) = pair.first == j ? 1 : 0;
      inverse.gauss_jordan();
      Vector reference = initial;
      Vector f(initial.size());
      Vector flux(initial.size());
      for (unsigned int step = 1; step <= n_steps; ++step)
      {
        ripple.set_time(step * dt);
        VectorTools::create_right_hand_side(dofs, cells, ripple, f);
        VectorTools::create_boundary_right_hand_side(dofs, faces, ripple, flux,
                                                     {1});
        f.sadd(dt, dt, flux);
        mass.vmult_add(f, reference);
        interpolate();
        for (const auto &[i, value] : wall)
          f[i] = value;
        inverse.vmult(reference, f);
      }

      Stepper::AdditionalData data = make_data(Method::interpolation);
      data.matrices = ParaDiag::Matrices::raw;
      data.cluster_frequencies = false;
      Stepper stepper(data);
      stepper.reinit(mass, laplace);
      const dealii::MappingQ<2> mapping(1);
      stepper.add_source(dofs, cells, ripple);
      stepper.add_boundary_source(mapping, dofs, faces, ripple, {1});
      stepper.add_boundary_values(dofs, 0, ripple);
      stepper.add_boundary_values(mapping, dofs, 2, ripple,
                                  dealii::ComponentMask(1, true));
      const Report report = check_solve(stepper, reference, "Functions");
      expect(report.matrices == to_string(data.matrices), "Report::matrices");
      expect(report.error < 1e-6 && !report.limited_by_rounding,
             "Report::error");
      expect(report.notes.empty(), "Report::notes");

      stepper.clear_sources();
      check_solve(stepper, heat_loop(), "clear_sources");
    }

    void
    check_damped_wave() const
    {
      // The trapezoidal rule, solved for the mean velocity of a step.
      FullMatrix inverse = combination(dt * dt / 4, dt / 2);
      inverse.gauss_jordan();
      Vector u = initial;
      Vector v(u.size());
      Vector f(u.size());
      Vector mean(u.size());
      Vector signal(n_steps);
      Vector energy(n_steps);
      for (unsigned int k = 0; k < n_steps; ++k)
      {
        laplace.vmult(f, u);
        f *= -dt / 2;
        mass.vmult_add(f, v);
        inverse.vmult(mean, f);
        u.add(dt, mean);
        v.sadd(-1, 2, mean);
        signal[k] = initial * u;
        energy[k] = mass.matrix_norm_square(v);
      }

      Stepper::AdditionalData data = make_data();
      data.scheme = ParaDiag::Scheme::newmark(0.25, 0.5);
      Stepper stepper(data);
      stepper.reinit(mass, laplace);
      stepper.set_damping(diagonal);
      stepper.add_probe(initial, [](double /*t*/, double /*value*/)
                        { expect(false, "clear_probes"); });
      stepper.clear_probes();
      std::vector<double> probed;
      stepper.add_probe(initial, [&](double /*t*/, const double value)
                        { probed.push_back(value); });
      Vector delivered(n_steps);
      stepper.output_motion = [&](double /*t*/, const Vector & /*u*/,
                                  const Vector &rate, const unsigned int step)
      { delivered[step - 1] = mass.matrix_norm_square(rate); };
      Vector state = initial;
      Vector velocity(u.size());
      stepper.solve(state, velocity);
      expect_close(state, u, "set_damping");
      expect_close(Vector(probed.begin(), probed.end()), signal, "add_probe");
      expect_close(delivered, energy, "output_motion");
    }

    void
    check_varying_and_nonlinear_terms() const
    {
      const auto cooling = [](const double t) { return 1 + std::sin(5 * t); };
      const auto cubic = [&](double /*t*/, const Vector &u, Vector &n)
      {
        for (unsigned int i = 0; i < u.size(); ++i)
          n[i] += mass.diag_element(i) * u[i] * u[i] * u[i];
      };
      const auto varying = [&](const double t, const Vector &u, Vector &n)
      {
        diagonal.vmult(n, u);
        n *= cooling(t);
      };
      const Vector cooled = heat_loop(varying);
      const Vector reacted = heat_loop(cubic);
      for (const Method method : {Method::automatic, Method::projection})
      {
        Stepper::AdditionalData data = make_data(method);
        data.concurrent_callbacks = true;
        Stepper stepper(data);
        stepper.reinit(mass, laplace);
        stepper.add_stiffness(diagonal, cooling);
        check_solve(stepper, cooled, "add_stiffness");

        stepper.reinit(mass, laplace);
        stepper.nonlinear_term = cubic;
        SparseMatrix jacobian(pattern);
        std::size_t n_fills = 0;
        stepper.set_jacobian(
          jacobian,
          [&](double /*t*/, const Vector &u)
          {
            ++n_fills;
            for (unsigned int i = 0; i < u.size(); ++i)
              jacobian.set(i, i, 3 * mass.diag_element(i) * u[i] * u[i]);
          });
        const Report report = check_solve(stepper, reacted, "nonlinear_term");
        expect(report.n_evaluations >= n_steps, "Report::n_evaluations");
        expect(report.n_jacobians == n_fills, "Report::n_jacobians");
        stepper.clear_jacobian();
        expect(check_solve(stepper, reacted, "no Jacobian").n_jacobians == 0,
               "clear_jacobian");
      }
    }

    void
    check_iterative_solvers() const
    {
      const Vector reference = heat_loop();
      ParaDiag::Operators<Vector> operators;
      operators.mass = [&](Vector &y, const Vector &x) { mass.vmult(y, x); };
      operators.stiffness = [&](Vector &y, const Vector &x)
      { laplace.vmult(y, x); };
      operators.symmetric = true;
      operators.preconditioner =
        [&](const double a, const double b) -> ParaDiag::Operators<Vector>::Map
      {
        return [this, a, b](Vector &y, const Vector &x)
        {
          for (unsigned int i = 0; i < x.size(); ++i)
            y[i] =
              x[i] / (a * mass.diag_element(i) + b * laplace.diag_element(i));
        };
      };
      Stepper::AdditionalData data = make_data();
      Stepper without_matrices(data);
      without_matrices.reinit(operators, initial);
      check_solve(without_matrices, reference, "Operators");

      data.backend = ParaDiag::Backend::amg;
      if (!is_available(data.backend))
        return;
      const auto parameters = std::make_shared<Teuchos::ParameterList>();
      parameters->set("coarse: max size", 50);
      data.amg_parameters = parameters;
      Stepper multigrid(data);
      multigrid.reinit(mass, laplace);
      Vector constant(initial.size());
      constant = 1.;
      multigrid.set_near_null_space({constant});
      check_solve(multigrid, reference, "Backend::amg");
    }

    void
    check_parareal() const
    {
      FullMatrix inverse = combination(dt, 0);
      inverse.gauss_jordan();
      ParaDiag::Parareal<Vector>::AdditionalData data;
      data.n_steps = n_steps / 2;
      ParaDiag::Parareal<Vector> parareal(data);
      parareal.reinit(mass, laplace);
      std::size_t n_calls = 0;
      parareal.fine_propagator =
        [&](const double t0, const double t1, Vector &u)
      {
        ++n_calls;
        Vector f(u.size());
        for (long k = std::lround((t1 - t0) / dt); k > 0; --k)
        {
          mass.vmult(f, u);
          inverse.vmult(u, f);
        }
      };
      unsigned int n_slices = 0;
      parareal.output_step =
        [&](double /*t*/, const Vector & /*u*/, const unsigned int slice)
      { expect(slice == ++n_slices, "The order of the slices"); };
      const Report report = check_solve(parareal, heat_loop(), "Parareal");
      expect(n_slices == data.n_steps, "The number of slices");
      expect(report.n_iterations < data.n_steps &&
               report.n_evaluations == n_calls,
             "Parareal's Report");
    }

  private:
    /// mass + a laplace + b diagonal
    FullMatrix
    combination(const double a, const double b) const
    {
      SparseMatrix sum(pattern);
      sum.copy_from(mass);
      sum.add(a, laplace);
      sum.add(b, diagonal);
      FullMatrix full;
      full.copy_from(sum);
      return full;
    }

    /// Backward Euler for M u' + A u + N(t, u) = 0, with N by fixed points.
    Vector
    heat_loop(const decltype(Stepper::nonlinear_term) &term = nullptr) const
    {
      FullMatrix inverse = combination(dt, 0);
      inverse.gauss_jordan();
      Vector u = initial;
      for (unsigned int step = 1; step <= n_steps; ++step)
      {
        const Vector old = u;
        for (unsigned int k = 0; k < (term ? 30U : 1U); ++k)
        {
          Vector f(u.size());
          if (term)
            term(step * dt, u, f);
          f *= -dt;
          mass.vmult_add(f, old);
          inverse.vmult(u, f);
        }
      }
      return u;
    }

    template <typename Solver>
    Report
    check_solve(Solver &solver,
                const Vector &reference,
                const std::string &what) const
    {
      Vector u = initial;
      Report report = solver.solve(u);
      expect_close(u, reference, what);
      return report;
    }

    dealii::Triangulation<2> triangulation;
    const dealii::FE_Q<2> fe{1};
    const dealii::QGauss<2> cells{2};
    const dealii::QGauss<1> faces{2};
    dealii::DoFHandler<2> dofs{triangulation};
    dealii::SparsityPattern pattern;
    SparseMatrix mass, laplace, diagonal;
    Vector initial;
  };
} // namespace

int
main(int argc, char **argv)
{
  try
  {
    const dealii::Utilities::MPI::MPI_InitFinalize mpi(argc, argv, 2);
    Program program;
    program.check_functions();
    program.check_damped_wave();
    program.check_varying_and_nonlinear_terms();
    program.check_iterative_solvers();
    program.check_parareal();
  }
  catch (const std::exception &error)
  {
    std::cerr << error.what() << '\n';
    return 1;
  }
  return 0;
}
