#include "base/linalg/transposes.h"

#include "base/linalg/dense.h"

#include <array>
#include <numeric>

#include <sys/mman.h>

namespace ParaDiag::internal
{
  namespace
  {
    /// Gives the whole huge pages of a contiguous block back to the system.
    /// Splitting one would take longer than the exchange.
    template <typename Number>
    void
    discard(const Block<const Number> x)
    {
      constexpr std::size_t page = 2 << 20;
      void *start = const_cast<Number *>(x.data);
      std::size_t bytes = x.n_rows * x.n_columns * sizeof(Number);
      if (std::align(page, page, start, bytes) != nullptr)
        madvise(start, bytes / page * page, MADV_DONTNEED);
    }

    /// Moves a matrix between two layouts on the time ranks: each with some
    /// steps, or each with some rows. It goes in rounds, and the source may
    /// shrink as the target grows, so that both take little more memory than
    /// one.
    template <typename Number>
    class Transpose
    {
    public:
      enum class Source
      {
        kept,
        consumed
      };

      Transpose(const Communicator &time,
                const std::size_t n_rows,
                const std::size_t n_steps,
                const std::size_t width)
        : time(time)
        , n_rows(n_rows)
        , n_steps(n_steps)
        , width(width)
        , n_rounds(std::clamp<std::size_t>(n_rows * n_steps * width /
                                             time.size() / smallest_round,
                                           1,
                                           16))
      {
      }

      BasicMatrix<Number>
      to_rows(const Block<const Number> x, const Source source) const
      {
        BasicMatrix<Number> y(rows(time.rank()).count, n_steps * width,
                              Pages::on_demand);
        move(x, &Transpose::by_steps, y, &Transpose::by_rows, source);
        return y;
      }

      BasicMatrix<Number>
      to_steps(const Block<const Number> x) const
      {
        BasicMatrix<Number> y(
          n_rows, share_of(n_steps, time.rank(), time.size()).count * width,
          Pages::on_demand);
        move(x, &Transpose::by_rows, y, &Transpose::by_steps, Source::consumed);
        return y;
      }

    private:
      /// The fewest entries that a rank sends in a round.
      static constexpr std::size_t smallest_round = 1 << 14;

      /// The block of a matrix that two ranks exchange in one round.
      struct Piece
      {
        Range rows, columns;
      };
      using Cut = Piece (Transpose::*)(unsigned int, std::size_t) const;

      Range
      rows(const unsigned int p) const
      {
        return share_of(n_rows, p, time.size());
      }

      Piece
      by_steps(const unsigned int p, const std::size_t round) const
      {
        return {
          rows(p),
          share_of(share_of(n_steps, time.rank(), time.size()).count * width,
                   round, n_rounds)};
      }

      Piece
      by_rows(const unsigned int p, const std::size_t round) const
      {
        const Range steps = share_of(n_steps, p, time.size());
        const Range part = share_of(steps.count * width, round, n_rounds);
        return {{0, rows(time.rank()).count},
                {steps.first * width + part.first, part.count}};
      }

      /// Calls body(start, length) for the columns of all pieces, by rank.
      template <typename Entry, typename Body>
      void
      for_columns(const Block<Entry> x,
                  const Cut cut,
                  const std::size_t round,
                  const Body &body) const
      {
        for (unsigned int p = 0; p < time.size(); ++p)
        {
          const Piece piece = (this->*cut)(p, round);
          for (std::size_t j = piece.columns.first; j < piece.columns.end();
               ++j)
            body(x.column(j) + piece.rows.first, piece.rows.count);
        }
      }

      /// The layout of a round, in units of this rank's rows or columns, which
      /// keeps the counts small.
      Communicator::Layout
      layout(const Cut cut, const std::size_t round) const
      {
        const bool counts_rows = cut == &Transpose::by_steps;
        Communicator::Layout result{{}, 0};
        for (unsigned int p = 0; p < time.size(); ++p)
        {
          const Piece piece = (this->*cut)(p, round);
          result.counts.push_back(counts_rows ? piece.rows.count :
                                                piece.columns.count);
          result.unit_bytes =
            sizeof(Number) *
            (counts_rows ? piece.columns.count : piece.rows.count);
        }
        return result;
      }

      /// A buffer that is large enough for any of the rounds.
      BasicMatrix<Number>
      buffer(const Cut cut) const
      {
        std::size_t size = 0;
        for (std::size_t round = 0; round < n_rounds; ++round)
        {
          const auto [counts, unit_bytes] = layout(cut, round);
          size = std::max(size, unit_bytes / sizeof(Number) *
                                  std::accumulate(counts.begin(), counts.end(),
                                                  std::size_t{0}));
        }
        return {size, 1, Pages::recycled};
      }

      void
      move(const Block<const Number> x,
           const Cut from,
           const Block<Number> y,
           const Cut to,
           const Source source) const
      {
        BasicMatrix<Number> outgoing = buffer(from);
        BasicMatrix<Number> incoming = buffer(to);
        for (std::size_t round = 0; round < n_rounds; ++round)
        {
          Number *next = outgoing.column(0);
          for_columns(x, from, round,
                      [&](const Number *entries, const std::size_t n)
                      { next = std::copy_n(entries, n, next); });
          for (unsigned int p = 0;
               p < time.size() && source == Source::consumed; ++p)
          {
            const std::size_t first = (this->*from)(p, 0).columns.first;
            discard(
              x.columns(first, (this->*from)(p, round).columns.end() - first));
          }

          time.all_to_all(outgoing.column(0), layout(from, round),
                          incoming.column(0), layout(to, round));
          next = incoming.column(0);
          for_columns(y, to, round,
                      [&](Number *entries, const std::size_t n)
                      {
                        std::copy_n(next, n, entries);
                        next += n;
                      });
        }
      }

      const Communicator &time;
      const std::size_t n_rows, n_steps, width, n_rounds;
    };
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
    return Transpose<Number>(grid.time, x.n_rows(), n_steps, width)
      .to_rows(x, Transpose<Number>::Source::consumed);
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
    return Transpose<Number>(grid.time, n_rows, x.n_columns() / width, width)
      .to_steps(x);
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
    storage = Transpose<double>(grid.time, x.n_rows, n_steps, width)
                .to_rows(x, Transpose<double>::Source::kept);
    return storage;
  }

  Matrix
  whole_window(const Grid &grid,
               Matrix &x,
               const std::size_t n_steps,
               const std::size_t width)
  {
    if (grid.time.size() == 1)
      return x.alias(x.n_columns());
    Matrix whole(x.n_rows(), n_steps * width);
    std::copy_n(x.column(0), x.n_rows() * x.n_columns(),
                whole.column(grid.mine(n_steps).first * width));
    share_steps(grid, whole, width);
    return whole;
  }

  void
  broadcast_matrix(const Communicator &ranks,
                   Matrix &x,
                   const unsigned int root)
  {
    std::array shape{static_cast<double>(x.n_rows()),
                     static_cast<double>(x.n_columns())};
    ranks.broadcast(as_column(shape), root);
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
