#pragma once

#include "krylov/krylov_space.h"
#include "linalg/decompositions.h"
#include "schemes/symbol.h"

namespace ParaDiag::internal
{
  /**
   * The window equation for X = W Y in the coordinates of a Krylov space that
   * was started with K^-1 U, where F = U * time_factors. Nothing here has the
   * size of the mesh.
   */
  class ReducedWindow
  {
  public:
    ReducedWindow(const KrylovSpace &krylov,
                  const WindowEquation &equation,
                  ConstView time_factors);

    /// Solves the Galerkin equations, and returns the coordinates in N of the
    /// defects K^-1 R.
    Matrix
    solve();

    /// The Y of the last solve(), in some orthonormal basis of coordinates.
    ConstView
    amplitudes();

    /// The coordinates in W of a combination of amplitudes().
    Matrix
    coordinates(ConstView x) const;

    /// Y B1^T omega, without the rounding of second differences of Y.
    Matrix
    mass_sketch(ConstView omega);

    /// Gives up Y.
    Matrix
    release();

    /// The coordinates in [W N] of the defects of any @p y.
    Matrix
    defects(ConstView y) const;

    /// The Frobenius norm of the coordinates of K^-1 F.
    double
    load_norm() const;

  private:
    const KrylovSpace &krylov;
    const WindowEquation &equation;
    const ConstView time_factors;

    /// B1 - B2 / sigma, which multiplies T in the preconditioned equation.
    const Symbol coupling;

    /// Of a symmetric H, with the load in its eigenvectors.
    Eigensystem<double> modes;
    Matrix load;

    /// The amplitudes, unless they have not been needed yet.
    std::optional<Matrix> stored;

    /// Their second differences, if the equation has them.
    Matrix accelerations;
  };
} // namespace ParaDiag::internal
