#pragma once

#include "linear/workspace/workspace.h"
#include "problem/unknowns/condensed_system.h"
#include "time/schemes/rules.h"

namespace ParaDiag::internal
{
  /**
   * A second-order scheme with a damping matrix, as a first-order one that
   * every method can take. With p = (1 - z) / dt and q = gamma + (1 - gamma) z,
   * the window equation is
   *
   *     (p^2 M' + p q C' + q^2 A') x = F
   *
   * for three combinations of M, C and A. Its unknowns here are x and its
   * change d in a step. With u = x - (1 - gamma) d = q x,
   *
   *     p u - q d / dt = 0,   p M' d / dt + q (C' d / dt + A' u) = F.
   *
   * Nothing is solved with M, and a shifted solve has the size of the mesh.
   */
  class DampedPencil : public EnergyPencil
  {
  public:
    DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                 const SchemeRules &rules,
                 double run_length);

    /// The differential equation itself, with this @p damping as a sum of the
    /// matrices. Its unknowns are u and d = @p time_unit * u'.
    DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                 MatrixWeights<double> damping,
                 double time_unit,
                 double run_length);

    /// Whether it serves these @p rules too, but for the last digits.
    bool
    suits(const SchemeRules &rules) const;

    /// (p, q)
    WindowEquation
    equation() const;

    std::size_t
    local_size() const override
    {
      return 2 * n;
    }

    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;
    Factors<double>
    factorize(double a, double b) const override;
    Factors<Complex>
    factorize(Complex a, Complex b) const override;
    Properties
    properties() const override;
    std::vector<double>
    row_magnitudes(double a, double b) const override;
    std::function<void(ConstView, View)>
    energy() const override;

  private:
    template <typename Number>
    class Solver;

    /// A step of a damped second-order scheme weighs the acceleration, the
    /// velocity and the displacement by one matrix each. These are the three,
    /// as sums of the user's mass, stiffness and damping matrices.
    struct Combinations
    {
      static Combinations
      of(const StepRule &rule, double gamma, double dt);

      MatrixWeights<double> inertia, friction, elasticity;
    };

    DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                 Combinations combinations,
                 double gamma,
                 double dt,
                 double run_length);

    /// u
    Matrix
    averaged(ConstView x) const;

    /// a^2 M' + a b C' + b^2 A'
    template <typename Number>
    MatrixWeights<Number>
    quadratic(Number a, Number b) const;

    const std::shared_ptr<const MatrixFamily> family;
    const std::size_t n;
    const double gamma, dt, duration;
    const Combinations mixes;

    /// Gives the first equation the units of the second.
    std::vector<double> row_weights;
  };

  /// The first-order form of an equation with a damping matrix: its doubled
  /// pencil, its equation in time, and the factorisations that are kept.
  struct DampedWorkspace
  {
    DampedWorkspace(std::shared_ptr<const MatrixFamily> family,
                    const Grid &grid,
                    const std::shared_ptr<WorkCounts> &counts,
                    const SchemeRules &rules,
                    const double run_length)
      : pencil(std::move(family), rules, run_length)
      , workspace(pencil, grid, counts)
    {
    }

    const DampedPencil pencil;
    const WindowEquation equation = pencil.equation();
    Workspace workspace;
  };

  /// A window of a damped second-order equation, with its load and its start
  /// extended to the unknowns (x, d) of the first-order form.
  class DoubledWindow : private Load
  {
  public:
    explicit DoubledWindow(const Window &original);

    /// The part x of its solution.
    static Solution
    displacements(Solution doubled);

  private:
    Matrix
    dense() const override;
    Factored
    factored(const Compression &compression) const override;
    void
    keep_factors(const Norms error) const override
    {
      original.load.keep_factors(error);
    }

    const Window &original;
    const Matrix start, earlier_change;

  public:
    const Window window;
  };
} // namespace ParaDiag::internal
