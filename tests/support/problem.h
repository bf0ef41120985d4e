#ifndef PARADIAG_TESTS_PROBLEM_H
#define PARADIAG_TESTS_PROBLEM_H

#include <deal.II/base/point.h>
#include <deal.II/lac/affine_constraints.h>
#include <deal.II/lac/full_matrix.h>
#include <deal.II/lac/sparse_matrix.h>
#include <deal.II/lac/sparsity_pattern.h>
#include <deal.II/lac/vector.h>

#include <functional>
#include <map>
#include <memory>
#include <vector>

namespace Tests
{
  using Vector = dealii::Vector<double>;
  using SparseMatrix = dealii::SparseMatrix<double>;
  using Point = dealii::Point<3>;
  using Index = dealii::types::global_dof_index;
  using BoundaryMap = std::map<Index, double>;
  using Field = std::function<double(const Point &)>;

  /// Matrices and data, for the stepper and for the plain loops alike.
  struct Problem
  {
    struct Source
    {
      Vector load;
      std::function<double(double)> amplitude;
    };

    unsigned int
    size() const
    {
      return mass.m();
    }

    Vector
    interpolate(const Field &field) const;

    /// M times the interpolant.
    Vector
    load_of(const Field &field) const;

    /// The sources and the callback together.
    Vector
    load(double t) const;

    /// Empty without a boundary function.
    BoundaryMap
    boundary_values(double t) const;

    dealii::SparsityPattern pattern;
    SparseMatrix mass, stiffness;

    /// Empty for none.
    SparseMatrix damping;
    dealii::AffineConstraints<double> constraints;
    std::vector<Point> points;
    std::vector<Index> boundary;

    Vector u0, v0;
    std::vector<Source> sources;
    std::function<void(double, Vector &)> right_hand_side;
    std::function<double(double, const Point &)> boundary_function;

    /// Takes the place of the boundary and its function.
    std::function<BoundaryMap(double)> boundary_map;

    /// N = matrix * phi(t, u), entry by entry, if there is a phi.
    struct Nonlinearity
    {
      void
      evaluate(double t, const Vector &u, Vector &n) const;
      void
      differentiate(double t, const Vector &u, SparseMatrix &jacobian) const;

      SparseMatrix matrix;
      std::function<double(double, double)> phi, slope;

      /// For set_jacobian().
      mutable SparseMatrix scratch;
    };
    Nonlinearity nonlinearity;
  };

  /// A finite-element discretisation of -div(coefficient grad u) + wind . grad
  /// u on the unit cube.
  struct Mesh
  {
    unsigned int dim = 2;
    unsigned int refinements = 3;

    /// Times that the cells at the origin are refined further, which makes
    /// hanging nodes next to the boundary.
    unsigned int corner_refinements = 0;

    unsigned int degree = 1;

    /// More than one gives linear elasticity.
    unsigned int n_components = 1;

    bool periodic_in_x = false;
    double wind = 0;
    Field coefficient = nullptr;
  };

  /// With zero data.
  std::unique_ptr<Problem>
  make_problem(const Mesh &mesh);

  /// With zero data; unknown i lies at x = (i + 1) / (n + 1).
  std::unique_ptr<Problem>
  make_problem(const dealii::FullMatrix<double> &mass,
               const dealii::FullMatrix<double> &stiffness,
               const dealii::AffineConstraints<double> &constraints =
                 dealii::AffineConstraints<double>());

  /// The identity and second differences on @p n inner points of the unit
  /// interval.
  std::unique_ptr<Problem>
  make_difference_problem(unsigned int n);

  /// Sets initial vectors, a source, a callback and moving boundary values,
  /// none of them an eigenvector.
  void
  add_general_data(Problem &problem);

  /// A dashpot at every boundary node, and a gyroscopic term between
  /// neighbours.
  void
  add_damping(Problem &problem, double gyroscopic);

  void
  set_nonlinearity(Problem &problem,
                   const SparseMatrix &matrix,
                   std::function<double(double t, double u)> phi,
                   std::function<double(double t, double u)> slope);

  /// @p rate (u^3 - u), with the mass matrix.
  void
  add_allen_cahn(Problem &problem, double rate);

  /// A new problem with add_general_data().
  std::unique_ptr<Problem>
  make_general_problem(const Mesh &mesh);
} // namespace Tests

#endif
