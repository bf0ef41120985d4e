#ifndef PARADIAG_PROBLEM_COMPRESSION_H
#define PARADIAG_PROBLEM_COMPRESSION_H

#include "window/window.h"

namespace ParaDiag::internal
{
  /// A matrix that is too large to hold, and is produced a column at a time.
  struct ColumnStream
  {
    std::size_t n_rows = 0;
    std::size_t n_columns = 0;

    /// Asked once for each column of this time rank's share, in any order.
    std::function<void(std::size_t column, View)> fill;
  };

  /// Factors of the stream, found by looking at every column. Empty if the rank
  /// is too high.
  std::optional<FactoredLoad>
  compress(const Grid &grid,
           const ColumnStream &stream,
           const Compression &settings);
  /// The same for a matrix of which @p own holds this time rank's share of the
  /// columns.
  std::optional<FactoredLoad>
  compress_dense(const Grid &grid,
                 ConstView own,
                 std::size_t n_columns,
                 const Compression &settings);
} // namespace ParaDiag::internal

#endif
