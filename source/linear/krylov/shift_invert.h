#pragma once

#include "base/parallel/grid.h"
#include "space/pencils/pencil_products.h"
#include "space/scaling/units.h"
#include "space/shifted/shifted_solver.h"
#include "time/schemes/symbol.h"

namespace ParaDiag::internal
{
  /// A pencil (M, A) with an inner product in which M u' + A u = 0 gains no
  /// energy, so that a projection in that product is stable.
  class EnergyPencil : public Pencil
  {
  public:
    /// Empty if there is none after all.
    virtual std::function<void(ConstView, View)>
    energy() const = 0;
  };

  /// The shift-and-invert operator T = K^-1 M, where K = M + sigma A.
  /// Multiplied by K^-1, the pencil (M, A) becomes (T, (I - T) / sigma),
  /// whatever the scale of its rows and even if M is singular. Vectors are the
  /// same on all time ranks, which share the solves.
  class ShiftInvert
  {
  public:
    /// Takes a smaller shift if K is singular for this one.
    ShiftInvert(SolverCache &cache, const Grid &grid, double shift);

    /// x = K^-1 x, for a contiguous block.
    void
    solve(View x, double accuracy = 0) const;

    /// T x
    Matrix
    apply(ConstView x) const;

    /// y = (A + shift M)^-1 (M or A) x, the next block of a rational Krylov
    /// space. Not shared out.
    void
    apply_pole(const ShiftedSolver &pole,
               double shift,
               ConstView x,
               View y) const;

    /// Whether the inner product in use is M's, and T is self-adjoint in it.
    bool
    is_self_adjoint() const
    {
      return units.source != Units::Source::solution &&
             pencil.properties().symmetric && pencil.properties().definite_mass;
    }

    /// B1 - B2 / sigma, which multiplies T in the window equation times K^-1.
    Symbol
    coupling(const WindowEquation &equation) const
    {
      return Symbol::combination(1, equation.mass, -1 / sigma,
                                 equation.stiffness);
    }

    /// K x
    Matrix
    multiply(const ConstView x) const
    {
      return apply_combination(pencil, 1, sigma, x);
    }

    /// The eigenvalue of the pencil that belongs to the eigenvalue @p theta of
    /// T.
    Complex
    eigenvalue(const Complex theta) const
    {
      return (1. / theta - 1.) / sigma;
    }

    const Pencil &pencil;
    const Grid &grid;
    const double sigma;
    const ShiftedSolver solver;

    /// The relative residual to which apply() solves, if the solver is
    /// iterative.
    double apply_accuracy = 0;

    /// The units that the probe() of this operator has found.
    Units units;
  };

  /// The accuracy of an iterative solve that gives a size or a direction.
  constexpr double rough = 2e-3;

  /// The shift of K that suits windows of @p n_steps: between the step and
  /// the window, geometrically.
  double
  natural_sigma(const WindowEquation &equation, std::size_t n_steps);

  /// A short step of an @p equation with unequal steps, over the mean one.
  double
  short_share(const WindowEquation &equation, std::size_t n_steps);

  /// The shift q of A + q M that suits modes that change sign at every step.
  double
  ringing_shift(const WindowEquation &equation, std::size_t n_steps);
} // namespace ParaDiag::internal
