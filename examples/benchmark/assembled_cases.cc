// Problems whose time goes into assembly with FEValues, as it does in most
// programs.

#include "benchmark/cases.h"

#include <deal.II/base/quadrature_lib.h>

#include <deal.II/dofs/dof_tools.h>

#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/fe_values.h>

#include <deal.II/grid/grid_generator.h>

#include <deal.II/lac/dynamic_sparsity_pattern.h>

namespace Benchmark
{
  namespace
  {
    using Values = dealii::FEValues<2>;
    using Gradient = dealii::Tensor<1, 2>;

    /// What a Jacobian and its factorisation cost, in iterations that assemble.
    constexpr unsigned int assembled_renewal_cost = 6;

    /// Calls @p on_cell with each cell's values and the indices of its
    /// unknowns.
    template <typename OnCell>
    void
    for_each_cell(const dealii::DoFHandler<2> &dofs,
                  const dealii::UpdateFlags flags,
                  const OnCell &on_cell)
    {
      Values values(dofs.get_fe(), dealii::QGauss<2>(dofs.get_fe().degree + 1),
                    flags | dealii::update_values | dealii::update_JxW_values);
      std::vector<dealii::types::global_dof_index> indices(
        values.dofs_per_cell);
      for (const auto &cell : dofs.active_cell_iterators())
      {
        values.reinit(cell);
        cell->get_dof_indices(indices);
        on_cell(values, indices);
      }
    }

    /// Adds integrals to @p vector. @p prepare gets each cell first, and @p
    /// integrand a test function and a quadrature point.
    template <typename Prepare, typename Integrand>
    void
    assemble(const dealii::DoFHandler<2> &dofs,
             const dealii::UpdateFlags flags,
             const Prepare &prepare,
             const Integrand &integrand,
             Vector &vector)
    {
      for_each_cell(dofs, flags,
                    [&](const Values &values, const auto &indices)
                    {
                      prepare(values);
                      for (const unsigned int i : values.dof_indices())
                      {
                        double sum = 0;
                        for (const unsigned int q :
                             values.quadrature_point_indices())
                          sum += integrand(values, i, q) * values.JxW(q);
                        vector[indices[i]] += sum;
                      }
                    });
    }

    /// The same for a @p matrix, which is overwritten, with a trial function
    /// after the test function.
    template <typename Prepare, typename Integrand>
    void
    assemble(const dealii::DoFHandler<2> &dofs,
             const dealii::UpdateFlags flags,
             const Prepare &prepare,
             const Integrand &integrand,
             SparseMatrix &matrix)
    {
      matrix = 0;
      dealii::FullMatrix<double> local(dofs.get_fe().n_dofs_per_cell());
      for_each_cell(
        dofs, flags,
        [&](const Values &values, const auto &indices)
        {
          prepare(values);
          local = 0;
          for (const unsigned int q : values.quadrature_point_indices())
            for (const unsigned int i : values.dof_indices())
              for (const unsigned int j : values.dof_indices())
                local(i, j) += integrand(values, i, j, q) * values.JxW(q);
          matrix.add(indices, local);
        });
    }

    /// The stirred box, as a model that owns its mesh.
    class Flow : public Model
    {
    public:
      explicit Flow(const unsigned int refinements)
      {
        dealii::GridGenerator::hyper_cube(mesh);
        mesh.refine_global(refinements);
        dofs.distribute_dofs(element);
        constrain();
        dealii::DynamicSparsityPattern couplings(dofs.n_dofs());
        dealii::DoFTools::make_sparsity_pattern(dofs, couplings);
        pattern.copy_from(couplings);
        for (SparseMatrix *const matrix : {&mass, &stiffness, &jacobian})
          matrix->reinit(pattern);
        u0.reinit(dofs.n_dofs());
        symmetric = false;
        renewal_cost = assembled_renewal_cost;
        assemble_stokes();
        nonlinear_term = [this](double /*t*/, const Vector &u, Vector &n)
        { convect(u, n); };
        fill_jacobian = [this](const Vector &u, SparseMatrix &matrix)
        { linearize(u, matrix); };
      }

    private:
      /// The fluid sticks to the walls, and one pressure is zero.
      void
      constrain()
      {
        dealii::DoFTools::make_zero_boundary_constraints(
          dofs, constraints, element.component_mask(velocity));
        constraints.add_line(
          dofs.begin_active()->vertex_dof_index(0, pressure.component));
        constraints.close();
      }

      void
      assemble_stokes()
      {
        constexpr double viscosity = 0.005;
        const auto nothing = [](const Values & /*values*/) {};
        assemble(
          dofs, dealii::update_default, nothing,
          [&](const Values &v, const auto i, const auto j, const auto q)
          { return v[velocity].value(i, q) * v[velocity].value(j, q); },
          mass);
        assemble(
          dofs, dealii::update_gradients, nothing,
          [&](const Values &v, const auto i, const auto j, const auto q)
          {
            return viscosity * scalar_product(v[velocity].gradient(i, q),
                                              v[velocity].gradient(j, q)) -
                   v[velocity].divergence(i, q) * v[pressure].value(j, q) -
                   v[pressure].value(i, q) * v[velocity].divergence(j, q);
          },
          stiffness);
        Vector force(dofs.n_dofs());
        assemble(
          dofs, dealii::update_quadrature_points, nothing,
          [&](const Values &v, const auto i, const auto q)
          {
            return v[velocity].value(i, q)[0] *
                   std::exp(-50 *
                            v.quadrature_point(q).distance_square({0.4, 0.7}));
          },
          force);
        sources = {
          {force, [](const double t) { return 20 * std::sin(6 * t); }}};
      }

      /// Keeps the velocity of @p u and its gradient at a cell's quadrature
      /// points.
      auto
      reading(const Vector &u)
      {
        return [this, &u](const Values &values)
        {
          winds.resize(values.n_quadrature_points);
          slopes.resize(values.n_quadrature_points);
          values[velocity].get_function_values(u, winds);
          values[velocity].get_function_gradients(u, slopes);
        };
      }

      void
      convect(const Vector &u, Vector &n)
      {
        assemble(
          dofs, dealii::update_gradients, reading(u),
          [&](const Values &v, const auto i, const auto q)
          { return v[velocity].value(i, q) * (slopes[q] * winds[q]); },
          n);
      }

      void
      linearize(const Vector &u, SparseMatrix &matrix)
      {
        assemble(
          dofs, dealii::update_gradients, reading(u),
          [&](const Values &v, const auto i, const auto j, const auto q)
          {
            return v[velocity].value(i, q) *
                   (slopes[q] * v[velocity].value(j, q) +
                    v[velocity].gradient(j, q) * winds[q]);
          },
          matrix);
      }

      const dealii::FEValuesExtractors::Vector velocity{0};
      const dealii::FEValuesExtractors::Scalar pressure{2};
      const dealii::FESystem<2> element{dealii::FE_Q<2>(2), 2,
                                        dealii::FE_Q<2>(1), 1};
      dealii::Triangulation<2> mesh;
      dealii::DoFHandler<2> dofs{mesh};
      std::vector<Gradient> winds;
      std::vector<dealii::Tensor<2, 2>> slopes;
    };
  } // namespace

  Case
  assembled_diffusion(const unsigned int refinements,
                      const unsigned int n_steps)
  {
    Case result = heat(2, refinements, n_steps);
    Model &model = result.model();
    const dealii::DoFHandler<2> &dofs = result.space->dof_handler<2>();
    constexpr unsigned int n_points = 4;
    model.nonlinear_term = [&dofs](double /*t*/, const Vector &u, Vector &n)
    {
      std::vector<double> heights(n_points);
      std::vector<Gradient> slopes(n_points);
      assemble(
        dofs, dealii::update_gradients,
        [&](const Values &v)
        {
          v.get_function_values(u, heights);
          v.get_function_gradients(u, slopes);
        },
        [&](const Values &v, const auto i, const auto q)
        { return heights[q] * heights[q] * (slopes[q] * v.shape_grad(i, q)); },
        n);
    };
    // Picard's approximation, which is symmetric.
    model.jacobian.reinit(model.pattern);
    model.fill_jacobian = [&dofs](const Vector &u, SparseMatrix &matrix)
    {
      std::vector<double> heights(n_points);
      assemble(
        dofs, dealii::update_gradients,
        [&](const Values &v) { v.get_function_values(u, heights); },
        [&](const Values &v, const auto i, const auto j, const auto q) {
          return heights[q] * heights[q] *
                 (v.shape_grad(i, q) * v.shape_grad(j, q));
        },
        matrix);
    };
    model.renewal_cost = assembled_renewal_cost;
    return result;
  }

  Case
  stirred_flow(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result;
    result.system = std::make_shared<Flow>(refinements);
    result.data.n_steps = n_steps;
    return result;
  }

  Case
  narrow_beam(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result{Discretization::create({2, refinements}), {}};
    result.data.n_steps = n_steps;
    result.model().stiffness *= 0.01;
    result.model().right_hand_side =
      [&dofs = result.space->dof_handler<2>()](const double t, Vector &f)
    {
      const double angle = 2 * dealii::numbers::PI * t;
      const dealii::Point<2> centre(0.5 + 0.25 * std::cos(angle),
                                    0.5 + 0.25 * std::sin(angle));
      std::array<double, 4> powers{};
      f = 0;
      assemble(
        dofs, dealii::update_quadrature_points,
        [&](const Values &v)
        {
          for (const unsigned int q : v.quadrature_point_indices())
            powers[q] =
              100 *
              std::exp(-2500 * centre.distance_square(v.quadrature_point(q)));
        },
        [&](const Values &v, const auto i, const auto q)
        { return powers[q] * v.shape_value(i, q); },
        f);
    };
    return result;
  }
} // namespace Benchmark
