#ifndef PARADIAG_EXAMPLES_DISCRETIZATION_H
#define PARADIAG_EXAMPLES_DISCRETIZATION_H

#include "common/model.h"

#include <deal.II/base/function.h>
#include <deal.II/base/point.h>
#include <deal.II/dofs/dof_handler.h>

#include <memory>

namespace Examples
{
  /// Q1 elements on a square or a cube.
  class Discretization
  {
  public:
    /// Coordinates that the mesh does not have are zero.
    using Point = dealii::Point<3>;
    using Field = std::function<double(const Point &)>;

    enum class Walls
    {
      /// Zero, among the constraints.
      cold,
      /// Left to Model::boundary_values.
      prescribed,
      /// Neither.
      natural
    };

    struct Mesh
    {
      unsigned int dim = 2;
      unsigned int refinements = 5;
      Walls walls = Walls::cold;

      /// Times that the cells near the wall x = 0 are refined further.
      unsigned int local_refinements = 0;

      /// The ends of each side.
      double left = 0;
      double right = 1;
    };

    /// With the mass and the Laplace matrix in the model, and zero data.
    static std::unique_ptr<Discretization>
    create(const Mesh &mesh);

    /**
     * The cavity (-1, 1)^2 with a recirculating wind and a hot wall at x = 1,
     * stabilised by streamline upwinding, as in Kressner, Massei and Zhu.
     */
    static std::unique_ptr<Discretization>
    create_cavity(unsigned int refinements, double diffusion);

    virtual ~Discretization() = default;

    /// With the constraints distributed.
    Vector
    interpolate(const Field &field) const;

    /// M times the interpolant.
    Vector
    load_of(const Field &field) const;

    virtual void
    write_vtu(const Vector &u, const std::string &path) const = 0;

    template <int dim>
    const dealii::DoFHandler<dim> &
    dof_handler() const;

    /// Has the model interpolate @p wall at every step, as a plain loop does.
    template <int dim>
    void
    prescribe(dealii::Function<dim> &wall);

    /// Has the model assemble the load of @p source at every step.
    void
    heat_with(dealii::Function<2> &source);

    /// The mass matrix of the walls of a square.
    void
    assemble_walls(SparseMatrix &matrix) const;

    /// Gives the model the term @p rate(u) at each node, with a lumped mass.
    template <typename Rate, typename Slope>
    void
    react(const Rate &rate, const Slope &slope)
    {
      Vector one(points.size());
      one = 1;
      Vector weights(points.size());
      model.mass.vmult(weights, one);
      model.nonlinear_term = [=](double /*t*/, const Vector &u, Vector &n)
      {
        for (std::size_t i = 0; i < u.size(); ++i)
          n[i] = weights[i] * rate(u[i]);
      };
      model.jacobian.reinit(model.pattern);
      model.fill_jacobian = [=](const Vector &u, SparseMatrix &jacobian)
      {
        for (std::size_t i = 0; i < u.size(); ++i)
          jacobian.diag_element(i) = weights[i] * slope(u[i]);
      };
    }

    /// The weights that give the value at a point of a square.
    Vector
    detector_at(const dealii::Point<2> &point) const;

    Model model;
    std::vector<Point> points;
    std::vector<dealii::types::global_dof_index> boundary;
  };

  /// A formula in the time and the point.
  template <int dim>
  class Formula : public dealii::Function<dim>
  {
  public:
    explicit Formula(
      std::function<double(double, const dealii::Point<dim> &)> formula)
      : formula(std::move(formula))
    {
    }

    double
    value(const dealii::Point<dim> &p,
          unsigned int /*component*/) const override
    {
      return formula(this->get_time(), p);
    }

  private:
    const std::function<double(double, const dealii::Point<dim> &)> formula;
  };

  /// exp(-|x - centre|^2 / width^2), in the first @p dim coordinates.
  Discretization::Field
  bump(unsigned int dim, Discretization::Point centre, double width);
} // namespace Examples

#endif
