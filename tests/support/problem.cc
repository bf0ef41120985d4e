#include "support/problem.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/fe_values.h>
#include <deal.II/fe/mapping_q1.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/grid/tria.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>

namespace Tests
{
  namespace
  {
    template <int dim>
    Point
    in_space(const dealii::Point<dim> &p)
    {
      Point result;
      for (int d = 0; d < dim; ++d)
        result[d] = p[d];
      return result;
    }

    void
    allocate(Problem &problem, const dealii::DynamicSparsityPattern &pattern)
    {
      problem.pattern.copy_from(pattern);
      problem.mass.reinit(problem.pattern);
      problem.stiffness.reinit(problem.pattern);
      problem.u0.reinit(problem.size());
      problem.v0.reinit(problem.size());
    }

    std::unique_ptr<Problem>
    on_interval(const dealii::DynamicSparsityPattern &pattern)
    {
      auto problem = std::make_unique<Problem>();
      allocate(*problem, pattern);
      problem->constraints.close();
      for (unsigned int i = 0; i < problem->size(); ++i)
        problem->points.emplace_back((i + 1.) / (problem->size() + 1), 0, 0);
      return problem;
    }

    template <int dim>
    void
    assemble(const Mesh &mesh,
             const dealii::DoFHandler<dim> &dofs,
             Problem &problem)
    {
      const auto &fe = dofs.get_fe();
      dealii::FEValues<dim> values(
        fe, dealii::QGauss<dim>(mesh.degree + 1),
        dealii::update_values | dealii::update_gradients |
          dealii::update_quadrature_points | dealii::update_JxW_values);
      std::vector<Index> indices(fe.n_dofs_per_cell());
      for (const auto &cell : dofs.active_cell_iterators())
      {
        values.reinit(cell);
        cell->get_dof_indices(indices);
        const double coefficient =
          mesh.coefficient ? mesh.coefficient(in_space(cell->center())) : 1;
        for (const unsigned int i : values.dof_indices())
          for (const unsigned int j : values.dof_indices())
          {
            const unsigned int a = fe.system_to_component_index(i).first;
            const unsigned int b = fe.system_to_component_index(j).first;
            double mass = 0;
            double stiffness = 0;
            for (const unsigned int q : values.quadrature_point_indices())
            {
              const auto &test = values.shape_grad(i, q);
              const auto &trial = values.shape_grad(j, q);
              if (mesh.n_components > 1)
                stiffness +=
                  (test[a] * trial[b] + test[b] * trial[a]) * values.JxW(q);
              if (a != b)
                continue;
              mass += values.shape_value(i, q) * values.shape_value(j, q) *
                      values.JxW(q);
              stiffness += (coefficient * (test * trial) +
                            mesh.wind * values.shape_value(i, q) *
                              (trial[0] + trial[dim - 1] / 2)) *
                           values.JxW(q);
            }
            problem.mass.add(indices[i], indices[j], mass);
            problem.stiffness.add(indices[i], indices[j], stiffness);
          }
      }
    }

    template <int dim>
    std::unique_ptr<Problem>
    discretize(const Mesh &mesh)
    {
      dealii::Triangulation<dim> triangulation;
      dealii::GridGenerator::hyper_cube(triangulation, 0, 1, true);
      triangulation.refine_global(mesh.refinements);
      for (unsigned int round = 0; round < mesh.corner_refinements; ++round)
      {
        for (const auto &cell : triangulation.active_cell_iterators())
          if (cell->vertex(0).norm() == 0)
            cell->set_refine_flag();
        triangulation.execute_coarsening_and_refinement();
      }
      const dealii::FESystem<dim> fe(dealii::FE_Q<dim>(mesh.degree),
                                     mesh.n_components);
      dealii::DoFHandler<dim> dofs(triangulation);
      dofs.distribute_dofs(fe);

      auto problem = std::make_unique<Problem>();
      dealii::DoFTools::make_hanging_node_constraints(dofs,
                                                      problem->constraints);
      if constexpr (dim > 1)
        if (mesh.periodic_in_x)
          dealii::DoFTools::make_periodicity_constraints(dofs, 0, 1, 0,
                                                         problem->constraints);
      problem->constraints.close();

      std::vector<dealii::Point<dim>> points(dofs.n_dofs());
      dealii::DoFTools::map_dofs_to_support_points(dealii::MappingQ1<dim>(),
                                                   dofs, points);
      for (Index i = 0; i < points.size(); ++i)
      {
        problem->points.push_back(in_space(points[i]));
        bool on_boundary = false;
        for (int d = mesh.periodic_in_x ? 1 : 0; d < dim; ++d)
          on_boundary =
            on_boundary || std::abs(points[i][d] - 0.5) > 0.5 - 1e-12;
        if (on_boundary)
          problem->boundary.push_back(i);
      }

      dealii::DynamicSparsityPattern pattern(dofs.n_dofs());
      dealii::DoFTools::make_sparsity_pattern(dofs, pattern,
                                              problem->constraints, true);
      allocate(*problem, pattern);
      assemble(mesh, dofs, *problem);
      return problem;
    }
  } // namespace

  Vector
  Problem::interpolate(const Field &field) const
  {
    Vector values(size());
    for (Index i = 0; i < size(); ++i)
      values[i] = field(points[i]);
    return values;
  }

  Vector
  Problem::load_of(const Field &field) const
  {
    Vector result(size());
    mass.vmult(result, interpolate(field));
    return result;
  }

  Vector
  Problem::load(const double t) const
  {
    Vector f(size());
    if (right_hand_side)
      right_hand_side(t, f);
    for (const Source &source : sources)
      f.add(source.amplitude(t), source.load);
    return f;
  }

  BoundaryMap
  Problem::boundary_values(const double t) const
  {
    BoundaryMap g = boundary_map ? boundary_map(t) : BoundaryMap();
    if (boundary_function)
      for (const Index i : boundary)
        g[i] = boundary_function(t, points[i]);
    return g;
  }

  std::unique_ptr<Problem>
  make_problem(const Mesh &mesh)
  {
    if (mesh.dim == 1)
      return discretize<1>(mesh);
    return mesh.dim == 2 ? discretize<2>(mesh) : discretize<3>(mesh);
  }

  std::unique_ptr<Problem>
  make_problem(const dealii::FullMatrix<double> &mass,
               const dealii::FullMatrix<double> &stiffness,
               const dealii::AffineConstraints<double> &constraints)
  {
    dealii::DynamicSparsityPattern pattern(mass.m());
    for (Index i = 0; i < mass.m(); ++i)
      for (Index j = 0; j < mass.m(); ++j)
        if (mass(i, j) != 0 || stiffness(i, j) != 0)
          pattern.add(i, j);
    dealii::AffineConstraints<double> closed;
    closed.copy_from(constraints);
    closed.close();
    closed.condense(pattern);
    auto problem = on_interval(pattern);
    problem->constraints.copy_from(closed);
    problem->mass.copy_from(mass);
    problem->stiffness.copy_from(stiffness);
    return problem;
  }

  std::unique_ptr<Problem>
  make_difference_problem(const unsigned int n)
  {
    dealii::DynamicSparsityPattern pattern(n);
    for (Index i = 1; i < n; ++i)
      pattern.add(i, i - 1);
    pattern.symmetrize();
    auto problem = on_interval(pattern);
    for (Index i = 0; i < n; ++i)
      problem->mass.set(i, i, 1);
    for (auto &entry : problem->stiffness)
      entry.value() =
        (entry.row() == entry.column() ? 2 : -1) * (n + 1.) * (n + 1.);
    return problem;
  }

  void
  add_general_data(Problem &problem)
  {
    const auto bump = [](const Point &centre)
    {
      return [centre](const Point &p)
      { return std::exp(-20 * centre.distance_square(p)); };
    };
    problem.u0 = problem.interpolate(bump({0.3, 0.2, 0.1}));
    problem.v0 =
      problem.interpolate([](const Point &p) { return p[0] - p[1] * p[1]; });
    problem.constraints.distribute(problem.u0);
    problem.constraints.distribute(problem.v0);
    problem.sources = {{problem.load_of(bump({0.7, 0.3, 0.2})),
                        [](const double t)
                        { return t < 0.33 ? 20 * std::cos(9 * t) : -5; }}};
    problem.right_hand_side = [&problem](const double t, Vector &f)
    {
      f = problem.load_of([t](const Point &p)
                          { return 10 * std::sin(5 * p[0] * t + p[1]); });
    };
    problem.boundary_function = [](const double t, const Point &p)
    { return 0.3 * std::sin(4 * t + p[1] + p[2]) + 0.2 * t * p[0]; };
  }

  void
  add_damping(Problem &problem, const double gyroscopic)
  {
    problem.damping.reinit(problem.pattern);
    for (const auto &entry : problem.mass)
      problem.damping.set(
        entry.row(), entry.column(),
        gyroscopic * entry.value() *
          (problem.points[entry.row()][0] - problem.points[entry.column()][0]));
    for (const Index i : problem.boundary)
      if (!problem.constraints.is_constrained(i))
        problem.damping.add(i, i, 0.1);
  }

  std::unique_ptr<Problem>
  make_general_problem(const Mesh &mesh)
  {
    auto problem = make_problem(mesh);
    add_general_data(*problem);
    return problem;
  }

  void
  Problem::Nonlinearity::evaluate(const double t,
                                  const Vector &u,
                                  Vector &n) const
  {
    Vector values(u.size());
    std::transform(u.begin(), u.end(), values.begin(),
                   [&](const double x) { return phi(t, x); });
    matrix.vmult(n, values);
  }

  void
  Problem::Nonlinearity::differentiate(const double t,
                                       const Vector &u,
                                       SparseMatrix &jacobian) const
  {
    for (const auto &entry : matrix)
      jacobian.set(entry.row(), entry.column(),
                   entry.value() * slope(t, u[entry.column()]));
  }

  void
  set_nonlinearity(Problem &problem,
                   const SparseMatrix &matrix,
                   std::function<double(double, double)> phi,
                   std::function<double(double, double)> slope)
  {
    Problem::Nonlinearity &term = problem.nonlinearity;
    term.matrix.reinit(problem.pattern);
    term.scratch.reinit(problem.pattern);
    for (const auto &entry : matrix)
      term.matrix.set(entry.row(), entry.column(), entry.value());
    term.phi = std::move(phi);
    term.slope = std::move(slope);
  }

  void
  add_allen_cahn(Problem &problem, const double rate)
  {
    set_nonlinearity(
      problem, problem.mass,
      [=](double /*t*/, const double u) { return rate * (u * u * u - u); },
      [=](double /*t*/, const double u) { return rate * (3 * u * u - 1); });
  }
} // namespace Tests
