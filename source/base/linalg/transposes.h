#pragma once

// Matrices on their way between the time ranks.

#include "base/linalg/matrix.h"
#include "base/parallel/grid.h"

namespace ParaDiag::internal
{
  /// Deals a window that was dealt out by steps out by rows. It has @p n_steps
  /// steps of @p width columns each.
  template <typename Number>
  BasicMatrix<Number>
  to_rows(const Grid &grid,
          BasicMatrix<Number> x,
          std::size_t n_steps,
          std::size_t width);

  /// The inverse of to_rows(), for @p n_rows rows on this space rank.
  template <typename Number>
  BasicMatrix<Number>
  to_steps(const Grid &grid,
           BasicMatrix<Number> x,
           std::size_t n_rows,
           std::size_t width);

  /// Completes a contiguous @p x, of which each time rank has filled its own
  /// steps.
  void
  share_steps(const Grid &grid, View x, std::size_t width);

  /// The window @p x of @p n_steps, which is dealt out by steps, whole on every
  /// time rank. With one time rank it shares the memory of x.
  Matrix
  whole_window(const Grid &grid,
               Matrix &x,
               std::size_t n_steps,
               std::size_t width);

  /// @p x by rows: itself on one time rank, or else its transpose in @p
  /// storage.
  ConstView
  by_rows(const Grid &grid,
          ConstView x,
          std::size_t n_steps,
          std::size_t width,
          Matrix &storage);

  /// Copies the shape and the entries from @p root.
  void
  broadcast_matrix(const Communicator &ranks, Matrix &x, unsigned int root);
} // namespace ParaDiag::internal
