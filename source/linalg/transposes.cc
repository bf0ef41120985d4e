#include "linalg/transposes.h"

#include "linalg/dense.h"

#include <array>

namespace ParaDiag::internal
{
  namespace
  {
    /// Each time rank's share of @p n groups of @p width units.
    Communicator::Layout
    shares(const Communicator &time,
           const std::size_t n,
           const std::size_t width,
           const std::size_t unit_bytes)
    {
      Communicator::Layout layout{{}, unit_bytes};
      for (unsigned int p = 0; p < time.size(); ++p)
        layout.counts.push_back(share_of(n, p, time.size()).count * width);
      return layout;
    }

    /// Not from the heap, which would keep the pages of each buffer in turn.
    template <typename Number>
    BasicMatrix<Number>
    buffer(const std::size_t n_rows, const std::size_t n_columns)
    {
      return {n_rows, n_columns, Pages::on_demand};
    }

    /// Calls move(entries, packed, count) for the pieces of @p x, sorted by the
    /// rank that has their rows.
    template <typename Number, typename Move>
    void
    for_packed_pieces(const Communicator &time,
                      const Block<Number> x,
                      Number *packed,
                      const Move &move)
    {
      for (unsigned int p = 0; p < time.size(); ++p)
      {
        const Range rows = share_of(x.n_rows, p, time.size());
        for (std::size_t j = 0; j < x.n_columns; ++j, packed += rows.count)
          move(x.column(j) + rows.first, packed, rows.count);
      }
    }
  } // namespace

  template <typename Number>
  BasicMatrix<Number>
  to_rows(const Grid &grid,
          BasicMatrix<Number> x,
          const std::size_t n_steps,
          const std::size_t width)
  {
    if (grid.time.size() == 1)
      return x;
    BasicMatrix<Number> packed = buffer<Number>(x.n_rows(), x.n_columns());
    for_packed_pieces(grid.time, x.view(), packed.column(0),
                      [](const Number *entries, Number *to, const std::size_t n)
                      { std::copy_n(entries, n, to); });
    x = {};
    x = buffer<Number>(grid.mine(packed.n_rows()).count, n_steps * width);
    grid.time.all_to_all(
      packed.column(0),
      shares(grid.time, packed.n_rows(), 1,
             packed.n_columns() * sizeof(Number)),
      x.column(0),
      shares(grid.time, n_steps, width, x.n_rows() * sizeof(Number)));
    return x;
  }

  template <typename Number>
  BasicMatrix<Number>
  to_steps(const Grid &grid,
           BasicMatrix<Number> x,
           const std::size_t n_rows,
           const std::size_t width)
  {
    if (grid.time.size() == 1)
      return x;
    const std::size_t n_steps = x.n_columns() / width;
    BasicMatrix<Number> packed =
      buffer<Number>(n_rows, grid.mine(n_steps).count * width);
    grid.time.all_to_all(
      x.column(0),
      shares(grid.time, n_steps, width, x.n_rows() * sizeof(Number)),
      packed.column(0),
      shares(grid.time, n_rows, 1, packed.n_columns() * sizeof(Number)));
    x = {};
    x = buffer<Number>(n_rows, packed.n_columns());
    for_packed_pieces(
      grid.time, x.view(), packed.column(0),
      [](Number *entries, const Number *from, const std::size_t n)
      { std::copy_n(from, n, entries); });
    return x;
  }

  void
  share_steps(const Grid &grid, const View x, const std::size_t width)
  {
    if (grid.time.size() == 1)
      return;
    const Range steps = grid.mine(x.n_columns / width);
    set_zero(x.columns(0, steps.first * width));
    set_zero(x.columns(steps.end() * width, x.n_columns - steps.end() * width));
    grid.time.sum(x);
  }

  ConstView
  by_rows(const Grid &grid,
          const ConstView x,
          const std::size_t n_steps,
          const std::size_t width,
          Matrix &storage)
  {
    if (grid.time.size() == 1)
      return x;
    storage = to_rows(grid, Matrix(x), n_steps, width);
    return storage;
  }

  void
  broadcast_matrix(const Communicator &ranks,
                   Matrix &x,
                   const unsigned int root)
  {
    std::array shape{static_cast<double>(x.n_rows()),
                     static_cast<double>(x.n_columns())};
    ranks.broadcast(as_column(shape.data(), shape.size()), root);
    if (ranks.rank() != root)
      x = Matrix(static_cast<std::size_t>(shape[0]),
                 static_cast<std::size_t>(shape[1]));
    ranks.broadcast(x, root);
  }

  template Matrix
  to_rows(const Grid &, Matrix, std::size_t, std::size_t);
  template Matrix
  to_steps(const Grid &, Matrix, std::size_t, std::size_t);
  template ComplexMatrix
  to_rows(const Grid &, ComplexMatrix, std::size_t, std::size_t);
  template ComplexMatrix
  to_steps(const Grid &, ComplexMatrix, std::size_t, std::size_t);
} // namespace ParaDiag::internal
