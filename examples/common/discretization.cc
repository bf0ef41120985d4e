#include "common/discretization.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/fe/mapping_q1.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/grid/tria.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/numerics/data_out.h>
#include <deal.II/numerics/matrix_tools.h>
#include <deal.II/numerics/vector_tools_boundary.h>
#include <deal.II/numerics/vector_tools_point_value.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <fstream>

namespace Examples
{
  namespace
  {
    template <int dim>
    class OnCube : public Discretization
    {
    public:
      explicit OnCube(const Mesh &mesh)
      {
        make_mesh(mesh);
        dofs.distribute_dofs(fe);
        std::vector<dealii::Point<dim>> support(dofs.n_dofs());
        dealii::DoFTools::map_dofs_to_support_points(dealii::MappingQ1<dim>(),
                                                     dofs, support);
        for (const dealii::Point<dim> &p : support)
          points.emplace_back(p[0], p[1], dim == 3 ? p[dim - 1] : 0);
        for (const auto i : dealii::DoFTools::extract_boundary_dofs(dofs))
          boundary.push_back(i);

        dealii::DoFTools::make_hanging_node_constraints(dofs,
                                                        model.constraints);
        if (mesh.walls == Walls::cold)
          dealii::DoFTools::make_zero_boundary_constraints(dofs,
                                                           model.constraints);
        model.constraints.close();

        dealii::DynamicSparsityPattern pattern(dofs.n_dofs());
        dealii::DoFTools::make_sparsity_pattern(dofs, pattern,
                                                model.constraints, true);
        model.pattern.copy_from(pattern);
        model.mass.reinit(model.pattern);
        model.stiffness.reinit(model.pattern);
        dealii::MatrixCreator::create_mass_matrix(dofs, dealii::QGauss<dim>(2),
                                                  model.mass);
        dealii::MatrixCreator::create_laplace_matrix(
          dofs, dealii::QGauss<dim>(2), model.stiffness);
        model.u0.reinit(dofs.n_dofs());
        model.v0.reinit(dofs.n_dofs());
      }

      void
      write_vtu(const Vector &u, const std::string &path) const override
      {
        dealii::DataOut<dim> out;
        out.attach_dof_handler(dofs);
        out.add_data_vector(u, "u");
        out.build_patches();
        dealii::DataOutBase::VtkFlags flags;
        flags.compression_level = decltype(flags.compression_level)::best_speed;
        out.set_flags(flags);
        std::ofstream file(path);
        if (!file)
          throw std::runtime_error("Cannot write '" + path +
                                   "'. Choose another output directory.");
        out.write_vtu(file);
      }

      dealii::Triangulation<dim> triangulation;
      const dealii::FE_Q<dim> fe{1};
      dealii::DoFHandler<dim> dofs{triangulation};

    private:
      void
      make_mesh(const Mesh &mesh)
      {
        dealii::GridGenerator::hyper_cube(triangulation, mesh.left, mesh.right);
        triangulation.refine_global(mesh.refinements);
        double reach = (mesh.right - mesh.left) / 4;
        for (unsigned int round = 0; round < mesh.local_refinements;
             ++round, reach /= 2)
        {
          for (const auto &cell : triangulation.active_cell_iterators())
            if (cell->vertex(0)[0] < mesh.left + reach)
              cell->set_refine_flag();
          triangulation.execute_coarsening_and_refinement();
        }
      }
    };

    dealii::Tensor<1, 2>
    wind(const dealii::Point<2> &p)
    {
      return dealii::Tensor<1, 2>(
        {2 * p[1] * (1 - p[0] * p[0]), -2 * p[0] * (1 - p[1] * p[1])});
    }

    /// Adds convection, and tests everything with v + delta w . grad v on cells
    /// whose Peclet number exceeds 1.
    void
    add_upwinded_convection(const dealii::DoFHandler<2> &dofs,
                            const double diffusion,
                            Model &model)
    {
      dealii::FEValues<2> values(
        dofs.get_fe(), dealii::QGauss<2>(3),
        dealii::update_values | dealii::update_gradients |
          dealii::update_quadrature_points | dealii::update_JxW_values);
      std::vector<dealii::types::global_dof_index> indices(
        values.dofs_per_cell);
      for (const auto &cell : dofs.active_cell_iterators())
      {
        values.reinit(cell);
        cell->get_dof_indices(indices);
        const double h = cell->extent_in_direction(0);
        const double speed = wind(cell->center()).norm();
        const double peclet = speed * h / (2 * diffusion);
        const double delta =
          peclet > 1 ? h / (2 * speed) * (1 - 1 / peclet) : 0;
        for (const unsigned int q : values.quadrature_point_indices())
        {
          const dealii::Tensor<1, 2> w = wind(values.quadrature_point(q));
          for (const unsigned int i : values.dof_indices())
            for (const unsigned int j : values.dof_indices())
            {
              const double upwind = delta * (w * values.shape_grad(i, q));
              model.mass.add(indices[i], indices[j],
                             upwind * values.shape_value(j, q) * values.JxW(q));
              model.stiffness.add(indices[i], indices[j],
                                  (values.shape_value(i, q) + upwind) *
                                    (w * values.shape_grad(j, q)) *
                                    values.JxW(q));
            }
        }
      }
    }
  } // namespace

  std::unique_ptr<Discretization>
  Discretization::create(const Mesh &mesh)
  {
    if (mesh.dim == 3)
      return std::make_unique<OnCube<3>>(mesh);
    return std::make_unique<OnCube<2>>(mesh);
  }

  std::unique_ptr<Discretization>
  Discretization::create_cavity(const unsigned int refinements,
                                const double diffusion)
  {
    auto cavity = std::make_unique<OnCube<2>>(
      Mesh{2, refinements, Walls::prescribed, 0, -1, 1});
    Model &model = cavity->model;
    model.stiffness *= diffusion;
    add_upwinded_convection(cavity->dofs, diffusion, model);
    model.symmetric = false;

    model.u0 = cavity->interpolate([](const Point &p)
                                   { return p[0] > 1 - 1e-12 ? 1 : 0; });
    BoundaryMap walls;
    for (const auto i : cavity->boundary)
      walls[i] = model.u0[i];
    model.boundary_values = [walls](double /*t*/, BoundaryMap &g)
    { g = walls; };
    return cavity;
  }

  Vector
  Discretization::interpolate(const Field &field) const
  {
    Vector values(points.size());
    std::transform(points.begin(), points.end(), values.begin(), field);
    model.constraints.distribute(values);
    return values;
  }

  Vector
  Discretization::load_of(const Field &field) const
  {
    Vector load(points.size());
    model.mass.vmult(load, interpolate(field));
    return load;
  }

  template <int dim>
  const dealii::DoFHandler<dim> &
  Discretization::dof_handler() const
  {
    return dynamic_cast<const OnCube<dim> &>(*this).dofs;
  }

  template <int dim>
  void
  Discretization::prescribe(dealii::Function<dim> &wall)
  {
    model.boundary_values =
      [&dofs = dof_handler<dim>(), &wall](const double t, BoundaryMap &g)
    {
      wall.set_time(t);
      dealii::VectorTools::interpolate_boundary_values(dofs, 0, wall, g);
    };
  }

  template const dealii::DoFHandler<2> &
  Discretization::dof_handler() const;
  template const dealii::DoFHandler<3> &
  Discretization::dof_handler() const;
  template void
  Discretization::prescribe(dealii::Function<2> &);
  template void
  Discretization::prescribe(dealii::Function<3> &);

  void
  Discretization::heat_with(dealii::Function<2> &source)
  {
    model.right_hand_side =
      [&dofs = dof_handler<2>(), &source](const double t, Vector &f)
    {
      source.set_time(t);
      dealii::VectorTools::create_right_hand_side(dofs, dealii::QGauss<2>(2),
                                                  source, f);
    };
  }

  void
  Discretization::assemble_walls(SparseMatrix &matrix) const
  {
    matrix.reinit(model.pattern);
    const dealii::DoFHandler<2> &dofs = dof_handler<2>();
    std::vector<dealii::types::global_dof_index> ends(2);
    for (const auto &cell : dofs.active_cell_iterators())
      for (const auto &face : cell->face_iterators())
        if (face->at_boundary())
        {
          face->get_dof_indices(ends);
          for (const auto i : ends)
            for (const auto j : ends)
              matrix.add(i, j, face->measure() / (i == j ? 3 : 6));
        }
  }

  Vector
  Discretization::detector_at(const dealii::Point<2> &point) const
  {
    Vector weights(points.size());
    dealii::VectorTools::create_point_source_vector(dof_handler<2>(), point,
                                                    weights);
    return weights;
  }

  Discretization::Field
  bump(const unsigned int dim, Discretization::Point centre, const double width)
  {
    for (unsigned int d = dim; d < 3; ++d)
      centre[d] = 0;
    return [=](const Discretization::Point &p)
    { return std::exp(-centre.distance_square(p) / (width * width)); };
  }
} // namespace Examples
