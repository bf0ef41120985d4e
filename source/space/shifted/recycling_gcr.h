#pragma once

// A real vector is one column here, and a complex one is two: its real and its
// imaginary part. Belos may lack complex arithmetic.

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

namespace ParaDiag::internal
{
  /**
   * Solves with a M + b A by GCR, and keeps the directions. A right-hand side
   * that resembles the earlier ones then starts from their best combination,
   * after Fischer. Each solve is judged by its true residual.
   */
  class RecyclingGcr
  {
  public:
    /// The directions to keep for time steps, each with its image.
    static constexpr std::size_t capacity = 16;

    /// Overwrites a vector with an approximate solution, if it can to this
    /// relative residual.
    using Preconditioner = std::function<void(View x, double accuracy)>;

    /// @p accuracy is a relative residual; zero asks for rounding accuracy.
    RecyclingGcr(const Pencil &pencil,
                 Communicator space,
                 double a,
                 Complex b,
                 Preconditioner preconditioner,
                 double accuracy,
                 std::size_t n_directions = capacity);

    /// Overwrites the vector @p x with its solution, or throws NoConvergence.
    void
    solve(View x);

  private:
    /// The matrix times @p x, with the rows weighted as residuals are.
    Matrix
    apply(ConstView x) const;

    /// Keeps what is new in the direction @p x, and returns whether anything
    /// is.
    bool
    extend(Matrix x);

    /// Adds to @p x the combination of the directions from @p first on that
    /// most reduces its residual @p r, and updates that.
    void
    improve(View x, View r, std::size_t first = 0) const;

    /// Improves @p x until the norm of @p r is at the #accuracy or no direction
    /// can be added. Returns the number of iterations.
    unsigned int
    cycle(View x, View r);

    const Pencil &pencil;
    const Communicator space;
    const double a;
    const Complex b;
    const Preconditioner preconditioner;
    const double accuracy;
    const std::vector<double> weights, inverse_weights;

    /// The columns of one vector, and those of the #directions in use.
    const std::size_t width;
    std::size_t size = 0;

    /// The images are orthonormal.
    Matrix directions, images;
  };
} // namespace ParaDiag::internal
