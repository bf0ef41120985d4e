#pragma once

#include "base/linalg/decompositions.h"
#include "time/schemes/symbol.h"

#include <functional>

namespace ParaDiag::internal
{
  /// Solves the small equation for Y that is left of a window's equation when X
  /// = W Y is sought in a basis W. A symmetric one is diagonalised, so that its
  /// modes step apart, as unequal steps require.
  class ReducedWindow
  {
  public:
    /// The pencil of a projected matrix; diagonal if that is.
    using PencilOf = std::function<std::unique_ptr<Pencil>(Matrix)>;

    /// The load is @p patterns * @p time_factors; the latter are not copied.
    ReducedWindow(const WindowEquation &equation,
                  ConstView projection,
                  bool is_symmetric,
                  const PencilOf &pencil_of,
                  ConstView patterns,
                  ConstView time_factors);

    /// @p rows * Y. With few rows, long runs are spared the storing of Y.
    Matrix
    observe(ConstView rows);

    /// Y in some orthonormal basis of coordinates.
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

  private:
    /// Whether step_modes() can take the equation.
    bool
    has_simple_modes() const;

    const WindowEquation &equation;
    const ConstView time_factors;

    /// The eigenvectors of a symmetric projection. The pencil and the load are
    /// then in their coordinates.
    std::optional<Matrix> modes;
    std::unique_ptr<Pencil> pencil;
    Matrix load;

    /// The amplitudes, once they have been needed.
    std::optional<Matrix> stored;

    /// Their second differences, if the equation has them.
    Matrix accelerations;
  };
} // namespace ParaDiag::internal
