#include "linalg/grid.h"

#include "linalg/dense.h"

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
  Grid::to_rows(BasicMatrix<Number> x,
                const std::size_t n_steps,
                const std::size_t width) const
  {
    if (time.size() == 1)
      return x;
    BasicMatrix<Number> packed = buffer<Number>(x.n_rows(), x.n_columns());
    for_packed_pieces(time, x.view(), packed.column(0),
                      [](const Number *entries, Number *to, const std::size_t n)
                      { std::copy_n(entries, n, to); });
    x = {};
    x = buffer<Number>(mine(packed.n_rows()).count, n_steps * width);
    time.all_to_all(
      packed.column(0),
      shares(time, packed.n_rows(), 1, packed.n_columns() * sizeof(Number)),
      x.column(0), shares(time, n_steps, width, x.n_rows() * sizeof(Number)));
    return x;
  }

  template <typename Number>
  BasicMatrix<Number>
  Grid::to_steps(BasicMatrix<Number> x,
                 const std::size_t n_rows,
                 const std::size_t width) const
  {
    if (time.size() == 1)
      return x;
    const std::size_t n_steps = x.n_columns() / width;
    BasicMatrix<Number> packed =
      buffer<Number>(n_rows, mine(n_steps).count * width);
    time.all_to_all(
      x.column(0), shares(time, n_steps, width, x.n_rows() * sizeof(Number)),
      packed.column(0),
      shares(time, n_rows, 1, packed.n_columns() * sizeof(Number)));
    x = {};
    x = buffer<Number>(n_rows, packed.n_columns());
    for_packed_pieces(
      time, x.view(), packed.column(0),
      [](Number *entries, const Number *from, const std::size_t n)
      { std::copy_n(from, n, entries); });
    return x;
  }

  void
  Grid::share_steps(const View x, const std::size_t width) const
  {
    if (time.size() == 1)
      return;
    const Range steps = mine(x.n_columns / width);
    set_zero(x.columns(0, steps.first * width));
    set_zero(x.columns(steps.end() * width, x.n_columns - steps.end() * width));
    time.sum(x);
  }

  template Matrix Grid::to_rows(Matrix, std::size_t, std::size_t) const;
  template Matrix Grid::to_steps(Matrix, std::size_t, std::size_t) const;
  template ComplexMatrix Grid::to_rows(ComplexMatrix,
                                       std::size_t,
                                       std::size_t) const;
  template ComplexMatrix Grid::to_steps(ComplexMatrix,
                                        std::size_t,
                                        std::size_t) const;
} // namespace ParaDiag::internal
