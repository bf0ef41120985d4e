#include "common/steel_plate.h"

#include "common/stepper.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/fe/fe_values.h>

namespace Examples::Steel
{
  namespace
  {
    using Gradient = dealii::Tensor<1, 2>;

    /// The nonlinear terms of a backward Euler step, as a program with a Newton
    /// loop assembles them: in one pass, and with Picard's symmetric Jacobian.
    class Assembly
    {
    public:
      Assembly(const dealii::DoFHandler<2> &dofs, const Physics &physics)
        : dofs(dofs)
        , physics(physics)
        , in_cell(dofs.get_fe(),
                  dealii::QGauss<2>(2),
                  dealii::update_values | dealii::update_JxW_values |
                    (physics.has_varying_conductivity ?
                       dealii::update_gradients :
                       dealii::update_default))
        , on_face(dofs.get_fe(),
                  dealii::QGauss<1>(2),
                  dealii::update_values | dealii::update_JxW_values)
      {
        for (const auto &cell : dofs.active_cell_iterators())
          for (const unsigned int face : cell->face_indices())
            if (cell->at_boundary(face))
              walls.emplace_back(cell, face);
      }

      /// Adds to the vector @p n or, if that is null, to the @p jacobian.
      void
      add(const Vector &u, Vector *const n, SparseMatrix *const jacobian)
      {
        const auto distribute = [&](const auto &cell)
        {
          cell->get_dof_indices(indices);
          if (n != nullptr)
          {
            n->add(indices, cell_vector);
            cell_vector = 0;
            return;
          }
          jacobian->add(indices, cell_matrix);
          cell_matrix = 0;
        };
        if (physics.has_varying_conductivity || physics.has_varying_capacity ||
            physics.has_reaction)
          for (const auto &cell : dofs.active_cell_iterators())
          {
            in_cell.reinit(cell);
            integrate_cell(u, n != nullptr);
            distribute(cell);
          }
        for (const auto &[cell, face] : walls)
        {
          on_face.reinit(cell, face);
          on_face.get_function_values(u, on_wall);
          for (const unsigned int q : on_face.quadrature_point_indices())
            add_reaction(on_face, q, n != nullptr,
                         physics.emissivity * radiation(on_wall[q]),
                         physics.emissivity * 4 * stefan_boltzmann *
                           on_wall[q] * on_wall[q] * on_wall[q]);
          distribute(cell);
        }
      }

      double dt = 0;
      Vector old;

    private:
      void
      add_reaction(const dealii::FEValuesBase<2> &values,
                   const unsigned int q,
                   const bool is_vector,
                   const double rate,
                   const double slope)
      {
        for (const unsigned int i : values.dof_indices())
          if (const double test = values.shape_value(i, q) * values.JxW(q);
              is_vector)
            cell_vector[i] += rate * test;
          else
            for (const unsigned int j : values.dof_indices())
              cell_matrix(i, j) += slope * values.shape_value(j, q) * test;
      }

      void
      integrate_cell(const Vector &u, const bool is_vector)
      {
        in_cell.get_function_values(u, now);
        if (physics.has_varying_capacity)
          in_cell.get_function_values(old, before);
        if (physics.has_varying_conductivity)
          in_cell.get_function_gradients(u, gradients);
        for (const unsigned int q : in_cell.quadrature_point_indices())
        {
          if (physics.has_varying_capacity)
            add_reaction(in_cell, q, is_vector,
                         (enthalpy(now[q]) - enthalpy(before[q])) / dt,
                         capacity(now[q]) / dt);
          if (physics.has_reaction)
          {
            const double power = heat_release(now[q]);
            add_reaction(in_cell, q, is_vector, -power,
                         -power * activation / (now[q] * now[q]));
          }
          if (!physics.has_varying_conductivity)
            continue;
          const double weight = conductivity(now[q]) * in_cell.JxW(q);
          for (const unsigned int i : in_cell.dof_indices())
            if (const Gradient test = weight * in_cell.shape_grad(i, q);
                is_vector)
              cell_vector[i] += test * gradients[q];
            else
              for (const unsigned int j : in_cell.dof_indices())
                cell_matrix(i, j) += test * in_cell.shape_grad(j, q);
        }
      }

      const dealii::DoFHandler<2> &dofs;
      const Physics physics;
      std::vector<
        std::pair<dealii::DoFHandler<2>::active_cell_iterator, unsigned int>>
        walls;
      dealii::FEValues<2> in_cell;
      dealii::FEFaceValues<2> on_face;
      std::vector<double> now =
                            std::vector<double>(in_cell.n_quadrature_points),
                          before = now;
      std::vector<double> on_wall =
        std::vector<double>(on_face.n_quadrature_points);
      std::vector<Gradient> gradients{in_cell.n_quadrature_points};
      std::vector<dealii::types::global_dof_index> indices =
        std::vector<dealii::types::global_dof_index>(in_cell.dofs_per_cell);
      Vector cell_vector = Vector(in_cell.dofs_per_cell);
      dealii::FullMatrix<double> cell_matrix =
        dealii::FullMatrix<double>(in_cell.dofs_per_cell);
    };

    void
    add_laws(const dealii::DoFHandler<2> &dofs,
             const Physics &physics,
             Stepper &stepper)
    {
      const dealii::QGauss<2> quadrature(2);
      stepper.add_boundary_reaction(
        dofs, dealii::QGauss<1>(2),
        [emissivity = physics.emissivity](const double u, const auto & /*at*/)
        { return emissivity * radiation(u); });
      if (physics.has_varying_conductivity)
        stepper.add_flux(
          dofs, quadrature,
          [](const double u, const Gradient &grad_u, const auto & /*at*/)
          { return conductivity(u) * grad_u; });
      if (physics.has_varying_capacity)
        stepper.add_storage(dofs, quadrature,
                            [](const double u, const auto & /*at*/)
                            { return enthalpy(u); });
      if (physics.has_reaction)
        stepper.add_reaction(dofs, quadrature,
                             [](const double u, const auto & /*at*/)
                             { return -heat_release(u); });
    }
  } // namespace

  std::unique_ptr<Discretization>
  make_plate(const unsigned int refinements, const Physics &physics)
  {
    auto plate = Discretization::create(
      {2, refinements, Discretization::Walls::natural, 0, 0, 0.2});
    Model &model = plate->model;
    model.u0 = room;
    Vector torch = plate->load_of(bump(2, {0.08, 0.1, 0}, 0.02));
    torch *= 1e8;
    model.sources = {{torch, [](const double t) { return t < 200 ? 1 : 0; }}};
    model.mass *= physics.has_varying_capacity ? 0 : capacity(room);
    model.stiffness *=
      physics.has_varying_conductivity ? 0 : conductivity(room);

    const dealii::DoFHandler<2> &dofs = plate->dof_handler<2>();
    const auto assembly = std::make_shared<Assembly>(dofs, physics);
    model.nonlinear_term = [assembly](double /*t*/, const Vector &u, Vector &n)
    { assembly->add(u, &n, nullptr); };
    model.jacobian.reinit(model.pattern);
    model.fill_jacobian = [assembly](const Vector &u, SparseMatrix &jacobian)
    { assembly->add(u, nullptr, &(jacobian = 0)); };
    if (physics.has_varying_capacity)
      model.begin_step = [assembly](const double dt, const Vector &old)
      {
        assembly->dt = dt;
        assembly->old = old;
      };
    if (physics.has_varying_conductivity || physics.has_varying_capacity ||
        physics.has_reaction)
      model.renewal_cost = 12;
    model.add_laws = [&dofs, physics](Stepper &stepper)
    { add_laws(dofs, physics, stepper); };
    return plate;
  }
} // namespace Examples::Steel
