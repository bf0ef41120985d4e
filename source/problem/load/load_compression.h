#pragma once

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "linear/krylov/orthonormal_basis.h"
#include "time/window/window.h"

#include <boost/core/noncopyable.hpp>

namespace ParaDiag::internal
{
  /// A matrix that is too large to hold, and is produced a column at a time.
  struct ColumnStream
  {
    std::size_t n_rows = 0;
    std::size_t n_columns = 0;

    /// Asked once for each column of this time rank's share, a few at a time.
    std::function<void(const std::vector<std::size_t> &columns, View)> fill;

    /// Optional: a column that has been subtracted from all, so that they have
    /// its rounding.
    ConstView offset{};

    /// Whether the columns come from the user's code.
    bool is_costly = false;
  };

  /// Passes a stream on, and keeps a copy of the first columns that are read.
  struct RecordedStream : boost::noncopyable
  {
    /// The @p source must outlive it.
    RecordedStream(const ColumnStream &source, std::size_t most_columns);

    ColumnStream stream;

    /// The numbers of the recorded columns, and their entries.
    std::vector<std::size_t> columns;
    Matrix values;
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

  /// Factors of small @p changes from an @p offset, to rounding. All time ranks
  /// have them whole.
  LowRank
  exact_factors(const Grid &grid, ConstView changes, ConstView offset);

  /// Compresses a matrix to low-rank factors from a few columns at a time, and
  /// keeps a random sketch of what it leaves out. Whoever calls it applies the
  /// Compression::weights.
  class Compressor
  {
  public:
    Compressor(const Communicator &space,
               std::size_t n_rows,
               std::size_t n_columns,
               const Compression &settings);

    /// False once the rank is too high. @p slab holds the columns @p indices,
    /// and is overwritten.
    bool
    take(View slab, const std::vector<std::size_t> &indices);

    /// Takes note of the @p squares of columns that are yet to be taken.
    void
    foresee(const double squares)
    {
      squares_foreseen = squares;
    }

    FactoredLoad
    finish()
    {
      return {{basis.lend(basis.size()), std::move(coordinates)},
              std::move(dropped)};
    }

    std::size_t
    rank() const
    {
      return basis.size();
    }

    std::uint64_t seed = 100;

    /// The length of a column that is rounding.
    double noise = 0;

  private:
    OrthonormalBasis basis;
    Matrix coordinates, dropped;
    const Compression &settings;
    double squares_seen = 0, squares_foreseen = 0;
  };

  /// Turns what a Compressor has made of weighted columns into the @p load.
  void
  remove_weights(const Compression &settings, FactoredLoad &load);

  /// A window's right-hand side that is at hand as a dense matrix, by steps.
  class GivenLoad : public Load
  {
  public:
    GivenLoad(const Grid &grid,
              Matrix f,
              const std::size_t n_steps,
              const std::size_t n_stages = 1)
      : grid(grid)
      , f(std::move(f))
      , n_steps(n_steps)
      , n_stages(n_stages)
    {
    }

    Matrix
    dense() const override
    {
      return f.clone();
    }

    Factored
    factored(const Compression &compression) const override
    {
      // A stream is shared out by columns, and a window by steps.
      const Matrix whole = whole_window(grid, f, n_steps, n_stages);
      return compress(grid, stream_of(whole, 0, whole.n_columns()),
                      compression);
    }

  private:
    const Grid &grid;
    /// Its entries never change, but whole_window() shares them.
    mutable Matrix f;
    const std::size_t n_steps, n_stages;
  };
} // namespace ParaDiag::internal
