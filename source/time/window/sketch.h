#pragma once

// Random sketches, which show the size of a matrix without forming it.

#include "space/pencils/pencil_products.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// A random matrix omega for which X omega has about the Frobenius norm of X.
  Matrix
  random_sketch(std::size_t n_rows, std::size_t width, std::uint64_t seed);

  /// y -= (M X B1^T + A X B2^T) omega
  void
  subtract_sketch(const WindowOperator &lhs,
                  const Solution &x,
                  ConstView omega,
                  View y);

  /// A random matrix S with few rows that nearly keeps the lengths of weighted
  /// vectors, at one operation for each entry.
  class RowSketch
  {
  public:
    RowSketch(const Communicator &space,
              std::vector<double> weights,
              std::size_t n_rows = 127);

    /// Row i goes to row i mod this. A prime suits no mesh.
    const std::size_t n_rows;

    /// Adds this rank's share of S x to @p y.
    void
    add_share(ConstView x, View y) const;

    /// S x
    Matrix
    operator()(ConstView x) const;

  private:
    const Communicator space;

    /// The entry of S in each column, and the row of S in which the first is.
    std::vector<double> entries;
    std::size_t first_row = 0;
  };
} // namespace ParaDiag::internal
