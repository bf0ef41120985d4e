#ifndef PARADIAG_EXAMPLES_MODEL_H
#define PARADIAG_EXAMPLES_MODEL_H

#include <deal.II/lac/affine_constraints.h>
#include <deal.II/lac/sparse_matrix.h>
#include <deal.II/lac/sparsity_pattern.h>
#include <deal.II/lac/vector.h>

#include <chrono>
#include <functional>
#include <map>

namespace ParaDiag
{
  template <typename VectorType>
  class TimeStepper;
}

namespace Examples
{
  using Vector = dealii::Vector<double>;
  using SparseMatrix = dealii::SparseMatrix<double>;
  using BoundaryMap = std::map<dealii::types::global_dof_index, double>;
  using StepCallback =
    std::function<void(double t, const Vector &u, unsigned int step)>;

  /// What a finite-element program has assembled when its time loop starts.
  struct Model
  {
    struct Source
    {
      Vector load;
      std::function<double(double)> amplitude;
    };

    dealii::SparsityPattern pattern;
    SparseMatrix mass, stiffness;

    /// Empty unless the problem has such a term.
    SparseMatrix damping;
    bool symmetric = true;

    /// Homogeneous: hanging nodes and cold walls.
    dealii::AffineConstraints<double> constraints;

    Vector u0, v0;
    std::vector<Source> sources;
    /// The times at which a source jumps, ascending. A loop that chooses its
    /// steps has to stop at them.
    std::vector<double> switches;

    std::function<void(double, Vector &)> right_hand_side;
    std::function<void(double, BoundaryMap &)> boundary_values;

    /// Optional: N(t, u), and a symmetric approximation of its derivative.
    std::function<void(double, const Vector &, Vector &)> nonlinear_term;
    std::function<void(const Vector &, SparseMatrix &)> fill_jacobian;
    mutable SparseMatrix jacobian;

    /// Optional: is told the size of each step of a Newton loop, and the state
    /// before it. The two functions above then include the change of a storage
    /// term.
    std::function<void(double dt, const Vector &old)> begin_step;

    /// Optional: gives a stepper the same terms as laws, in place of all three.
    std::function<void(ParaDiag::TimeStepper<Vector> &)> add_laws;

    /// The iterations of a Newton loop that cost as much as a new Jacobian with
    /// its factorisation.
    unsigned int renewal_cost = 60;

    /// Optional: A(t) is the stiffness matrix plus coefficient(t) times this.
    SparseMatrix varying;
    std::function<double(double)> coefficient;
  };

  /// Has every step formed and delivered, at no further cost.
  inline void
  ignore_step(double /*t*/, const Vector & /*u*/, unsigned int /*step*/)
  {
  }

  /// The wall-clock seconds that @p work takes.
  inline double
  seconds_of(const std::function<void()> &work)
  {
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() -
                                         start)
      .count();
  }
} // namespace Examples

#endif
