#pragma once

#include "linear/workspace/workspace.h"
#include "problem/unknowns/condensed_system.h"
#include "time/schemes/rules.h"

namespace ParaDiag::internal
{
  /**
   * A second-order scheme with a damping matrix, as a first-order one that
   * every method can take. With p = (1 - z) / dt and q = gamma + (1 - gamma) z,
   * the window equation is a polynomial
   *
   *     (p^n K_n + p^(n-1) q K_(n-1) + ... + q^n K_0) x = F
   *
   * with combinations K_i of M, C and A. Its degree n is 2 for Newmark's scheme
   * and 3 for generalised-alpha. The unknowns here are x and its first n - 1
   * differences in time. With the *rates* w_i = p^i q^(n-1-i) x,
   *
   *     p w_i - q w_(i+1) = 0,   p K_n w_(n-1) + q sum_(i<n) K_i w_i = F.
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
      return degree * n;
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

    /// The K_i, as sums of the user's mass, stiffness and damping matrices.
    using Combinations = std::vector<MatrixWeights<double>>;

    static Combinations
    combinations_of(const SchemeRules &rules, double dt);

    DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                 Combinations combinations,
                 double gamma,
                 double dt,
                 double run_length);

    /// The rates of the unknowns @p x, one below the other.
    Matrix
    rates(ConstView x) const;

    /// The sum of a^i b^(n-i) K_i.
    template <typename Number>
    MatrixWeights<Number>
    polynomial(Number a, Number b) const;

    const std::shared_ptr<const MatrixFamily> family;
    const std::size_t n;
    const double gamma, dt, duration;
    const Combinations mixes;
    const std::size_t degree = mixes.size() - 1;

    /// The rates in the differences of x: an upper triangular matrix.
    Matrix rate_weights;

    /// Gives the first equations the units of the last.
    std::vector<double> row_weights;
  };

  /// The first-order form of an equation with a damping matrix: its extended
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
  /// extended to the unknowns of the first-order form.
  class ExtendedWindow : private Load
  {
  public:
    ExtendedWindow(const Window &original, const DampedPencil &pencil);

    /// The part x of its solution.
    Solution
    displacements(Solution extended) const;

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

    /// The rows of x, and of all unknowns.
    const std::size_t n, n_extended;
    const Matrix start, earlier_change;

  public:
    const Window window;
  };
} // namespace ParaDiag::internal
