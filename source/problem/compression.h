#pragma once

#include "window/window.h"

namespace ParaDiag::internal
{
  /// A matrix that is too large to hold, and is produced a column at a time.
  struct ColumnStream
  {
    std::size_t n_rows = 0;
    std::size_t n_columns = 0;

    /// Asked once for each column of this time rank's share, a few at a time.
    std::function<void(const std::vector<std::size_t> &columns, View)> fill;
  };

  /// The stream of which @p x, which must outlive it, holds the columns from @p
  /// first on.
  ColumnStream
  stream_of(ConstView x, std::size_t first, std::size_t n_columns);

  /// Factors of the stream, found by looking at every column.
  Factored
  compress(const Grid &grid,
           const ColumnStream &stream,
           const Compression &settings);

} // namespace ParaDiag::internal
