#include "base/linalg/sparse_matrix.h"

#include "base/linalg/dense.h"
#include "base/linalg/fortran.h"
#include "base/linalg/simd.h"
#include "base/parallel/threads.h"

#include <array>
#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t rows_per_task = 4096;

    /// One entry of a sparse matrix, as it is sent to another rank.
    struct Entry
    {
      Index row, column;
      double value;
    };

    template <typename Body>
    void
    for_entries(const SparseMatrix &matrix, const Body &body)
    {
      const Partition &rows = matrix.row_partition();
      for (std::size_t i = 0; i < rows.local_size(); ++i)
        for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
          body(Entry{rows.first() + static_cast<Index>(i), matrix.column(k),
                     matrix.values()[k]});
    }

    /// The rows of the entries that list(take) hands to take(local row, column,
    /// value).
    template <typename List>
    SparseRows
    sorted_into_rows(const std::size_t n_rows, const List &list)
    {
      SparseRows result;
      result.starts.assign(n_rows + 1, 0);
      list([&](const std::size_t row, Index /*column*/, double /*value*/)
           { ++result.starts[row + 1]; });
      std::partial_sum(result.starts.begin(), result.starts.end(),
                       result.starts.begin());
      result.columns.resize(result.starts.back());
      result.values.resize(result.starts.back());
      std::vector<std::size_t> next = result.starts;
      list(
        [&](const std::size_t row, const Index column, const double value)
        {
          result.columns[next[row]] = column;
          result.values[next[row]++] = value;
        });
      return result;
    }

    /// Rows are mostly in order already, but for deal.II's diagonal in front.
    void
    sort_row(Index *const columns,
             double *const values,
             const std::size_t length)
    {
      // Insertion is quadratic in a long row that is out of order.
      constexpr std::size_t short_row = 32;
      if (length <= short_row || std::is_sorted(columns + 1, columns + length))
      {
        for (std::size_t k = 1; k < length; ++k)
        {
          const Index column = columns[k];
          const double value = values[k];
          std::size_t place = k;
          for (; place > 0 && columns[place - 1] > column; --place)
          {
            columns[place] = columns[place - 1];
            values[place] = values[place - 1];
          }
          columns[place] = column;
          values[place] = value;
        }
        return;
      }
      thread_local std::vector<std::pair<Index, double>> row;
      row.clear();
      for (std::size_t k = 0; k < length; ++k)
        row.emplace_back(columns[k], values[k]);
      std::sort(row.begin(), row.end());
      for (std::size_t k = 0; k < length; ++k)
        std::tie(columns[k], values[k]) = row[k];
    }

    void
    tidy(SparseRows &entries)
    {
      Index *const columns = entries.columns.data();
      double *const values = entries.values.data();
      std::size_t read = 0;
      std::size_t write = 0;
      for (std::size_t i = 0; i < entries.n_rows(); ++i)
      {
        const std::size_t end = entries.starts[i + 1];
        sort_row(columns + read, values + read, end - read);
        while (read < end)
        {
          const Index column = columns[read];
          double value = values[read];
          while (++read < end && columns[read] == column)
            value += values[read];
          columns[write] = column;
          values[write] = value;
          write += value != 0 ? 1 : 0;
        }
        entries.starts[i + 1] = write;
      }
      entries.columns.resize(write);
      entries.values.resize(write);
    }
  } // namespace

  SparseMatrix::SparseMatrix(Partition row_ranges,
                             Partition column_ranges,
                             SparseRows entries)
    : rows(std::move(row_ranges))
    , columns(std::move(column_ranges))
    , first_owned(columns.first())
    , n_owned(columns.local_size())
  {
    tidy(entries);

    const Index first = first_owned;
    const auto count = static_cast<Index>(n_owned);
    const auto is_ghost = [=](const Index j)
    { return j < first || j >= first + count; };
    if (columns.communicator().size() > 1)
      std::copy_if(entries.columns.begin(), entries.columns.end(),
                   std::back_inserter(ghosts), is_ghost);
    std::sort(ghosts.begin(), ghosts.end());
    ghosts.erase(std::unique(ghosts.begin(), ghosts.end()), ghosts.end());
    to_int(columns.local_size() + ghosts.size());
    local_columns.resize(entries.columns.size());
    std::transform(entries.columns.begin(), entries.columns.end(),
                   local_columns.begin(),
                   [&](const Index j) {
                     return is_ghost(j) ? count + ghost_number(j) : j - first;
                   });

    std::vector<std::vector<Index>> requests(columns.communicator().size());
    for (const Index j : ghosts)
      requests[columns.owner(j)].push_back(j);
    for (const auto &request : requests)
      ghosts_per_rank.push_back(request.size());
    wanted = columns.communicator().exchange(std::move(requests));
    starts = std::move(entries.starts);
    numbers = std::move(entries.values);
    sort_out_rows();
  }

  void
  SparseMatrix::sort_out_rows()
  {
    // Below this a run gains nothing from being one.
    constexpr std::size_t shortest_run = 4;
    const std::size_t n = starts.size() - 1;
    occupied_rows.reserve(std::min(n, numbers.size()));
    for (std::size_t i = 0; i < n;)
    {
      std::size_t length = 0;
      while (i + length < n && row_length(i + length) == 1 &&
             local_columns[starts[i] + length] ==
               local_columns[starts[i]] + length)
        ++length;
      if (length >= shortest_run)
        diagonals.push_back({i, length});
      else if (row_length(i) > 0)
        occupied_rows.push_back(i);
      else if (!gaps.empty() && gaps.back().first + gaps.back().second == i)
        ++gaps.back().second;
      else
        gaps.emplace_back(i, 1);
      i += length >= shortest_run ? length : 1;
    }
  }

  double
  SparseMatrix::entry(const std::size_t i, const Index j) const
  {
    for (std::size_t k = starts[i]; k < starts[i + 1] && column(k) <= j; ++k)
      if (column(k) == j)
        return numbers[k];
    return 0;
  }

  SparseRows
  SparseMatrix::local_rows() const
  {
    SparseRows copied{starts, std::vector<Index>(numbers.size()), numbers};
    for (std::size_t k = 0; k < numbers.size(); ++k)
      copied.columns[k] = column(k);
    return copied;
  }

  ConstView
  SparseMatrix::with_ghosts(const ConstView x, Matrix &storage) const
  {
    if (columns.communicator().size() == 1)
      return x;

    Communicator::Layout sent{{}, x.n_columns * sizeof(double)};
    std::vector<double> outgoing;
    for (const auto &list : wanted)
    {
      sent.counts.push_back(list.size());
      for (const Index i : list)
        for (std::size_t j = 0; j < x.n_columns; ++j)
          outgoing.push_back(x(i - columns.first(), j));
    }
    Matrix incoming(x.n_columns, ghosts.size());
    columns.communicator().all_to_all(outgoing.data(), sent, incoming.column(0),
                                      {ghosts_per_rank, sent.unit_bytes});

    storage = padded(x, x.n_rows + ghosts.size(), x.n_columns);
    copy(internal::transposed(incoming), storage.rows(x.n_rows, ghosts.size()));
    return storage;
  }

  template <bool adds>
  void
  SparseMatrix::multiply_column(const double factor,
                                const double *const x,
                                double *const y) const
  {
    for_pieces(occupied_rows.size(), 2 * rows_per_task,
               [&](const std::size_t first, const std::size_t count)
               {
                 for (std::size_t r = first; r < first + count; ++r)
                 {
                   const std::size_t i = occupied_rows[r];
                   double sum = 0;
                   for (std::size_t k = starts[i]; k < starts[i + 1]; ++k)
                     sum += numbers[k] * x[local_columns[k]];
                   y[i] = adds ? y[i] + factor * sum : factor * sum;
                 }
               });
  }

  template <bool adds, std::size_t width, typename Set>
  void
  SparseMatrix::multiply_block(const Set set,
                               const double factor,
                               const ConstView x,
                               const View y) const
  {
    using Entries = Row<double, width, Set::n_lanes>;
    const std::unique_ptr<Entries[]> storage(new Entries[x.n_rows]);
    Entries *const by_rows = storage.get();
    for_pieces(x.n_rows, rows_per_task,
               [&](const std::size_t first, const std::size_t count)
               {
                 for (std::size_t i = first; i < first + count; ++i)
                   by_rows[i].read(x.rows(i, 1));
               });
    for_pieces(occupied_rows.size(), rows_per_task,
               [&](const std::size_t first, const std::size_t count)
               {
                 set.run(
                   [&](Set /*set*/)
                   {
                     for (std::size_t r = first; r < first + count; ++r)
                     {
                       const std::size_t i = occupied_rows[r];
                       Entries sum{};
                       for (std::size_t k = starts[i]; k < starts[i + 1]; ++k)
                         sum.add(numbers[k], by_rows[local_columns[k]]);
                       for (std::size_t j = 0; j < width; ++j)
                         if (j < y.n_columns)
                           y(i, j) = adds ?
                                       y(i, j) + factor * sum.entries(0)[j] :
                                       factor * sum.entries(0)[j];
                     }
                   });
               });
  }

  void
  SparseMatrix::apply(const ConstView x,
                      const View y,
                      const double factor) const
  {
    multiply<false>(factor, x, y);
    for (std::size_t j = 0; j < y.n_columns; ++j)
      for (const auto &[row, length] : gaps)
        std::fill_n(&y(row, j), length, 0.);
  }

  Matrix
  SparseMatrix::product(const ConstView x) const
  {
    Matrix y(rows.local_size(), x.n_columns, Pages::recycled);
    apply(x, y);
    return y;
  }

  void
  SparseMatrix::add_to(const double factor,
                       const ConstView x,
                       const View y) const
  {
    multiply<true>(factor, x, y);
  }

  template <bool adds>
  void
  SparseMatrix::multiply(const double factor,
                         const ConstView x,
                         const View y) const
  {
    Matrix storage;
    const ConstView source = with_ghosts(x, storage);

    parallel_for(
      diagonals.empty() ? 0 : x.n_columns,
      [&](const std::size_t j)
      {
        for (const auto &[row, length] : diagonals)
        {
          const double *const weights = &numbers[starts[row]];
          const double *const from = &source(local_columns[starts[row]], j);
          double *const to = &y(row, j);
          for (std::size_t i = 0; i < length; ++i)
            to[i] = adds ? to[i] + factor * (weights[i] * from[i]) :
                           factor * (weights[i] * from[i]);
        }
      },
      y.n_rows > rows_per_task);

    // Turning a block into rows pays if each is then read several times.
    constexpr std::size_t widest = 8;
    const std::size_t step = numbers.size() >= 3 * source.n_rows ? widest : 1;
    for (std::size_t j = 0; j < x.n_columns; j += step)
    {
      const std::size_t width = std::min(step, x.n_columns - j);
      if (width == 1)
        multiply_column<adds>(factor, source.column(j), y.column(j));
      else
        with_instruction_set(
          [&](const auto set)
          {
            if (width <= widest / 2)
              multiply_block<adds, widest / 2>(
                set, factor, source.columns(j, width), y.columns(j, width));
            else
              multiply_block<adds, widest>(
                set, factor, source.columns(j, width), y.columns(j, width));
          });
    }
  }

  std::vector<double>
  SparseMatrix::at_columns(const ConstView x) const
  {
    Matrix storage;
    const ConstView source = with_ghosts(x, storage);
    std::vector<double> result(local_columns.size());
    for (std::size_t k = 0; k < result.size(); ++k)
      result[k] = source(local_columns[k], 0);
    return result;
  }

  SparseMatrix
  SparseMatrix::transposed() const
  {
    return {columns, rows, transposed_rows()};
  }

  SparseRows
  SparseMatrix::transposed_rows() const
  {
    // Only the entries of other ranks travel; all of them would take five
    // copies.
    const Communicator &ranks = rows.communicator();
    std::vector<std::vector<Entry>> parcels(ranks.size());
    if (!ghosts.empty())
      for_entries(*this,
                  [&](const Entry &entry)
                  {
                    if (!columns.owns(entry.column))
                      parcels[columns.owner(entry.column)].push_back(entry);
                  });
    parcels = ranks.exchange(std::move(parcels));
    return sorted_into_rows(
      n_owned,
      [&](const auto &take)
      {
        const auto mirror = [&](const Entry &entry)
        {
          if (const auto row =
                static_cast<std::size_t>(entry.column - first_owned);
              row < n_owned)
            take(row, entry.row, entry.value);
        };
        for (unsigned int p = 0; p < ranks.size(); ++p)
          if (p == ranks.rank())
            for_entries(*this, mirror);
          else
            std::for_each(parcels[p].begin(), parcels[p].end(), mirror);
      });
  }

  SparseRows
  SparseMatrix::ghost_rows(const SparseMatrix &right) const
  {
    std::vector<std::vector<Entry>> parcels(wanted.size());
    for (std::size_t p = 0; p < wanted.size(); ++p)
      for (const Index row : wanted[p])
      {
        const std::size_t i = row - columns.first();
        for (std::size_t k = right.starts[i]; k < right.starts[i + 1]; ++k)
          parcels[p].push_back({row, right.column(k), right.numbers[k]});
      }
    parcels = columns.communicator().exchange(std::move(parcels));
    return sorted_into_rows(ghosts.size(),
                            [&](const auto &take)
                            {
                              for (const auto &parcel : parcels)
                                for (const Entry &entry : parcel)
                                  take(ghost_number(entry.row), entry.column,
                                       entry.value);
                            });
  }

  SparseMatrix
  SparseMatrix::times(const SparseMatrix &right) const
  {
    const SparseRows remote = ghost_rows(right);

    SparseRows result;
    result.starts.resize(rows.local_size() + 1);
    // Often nothing is constrained, or no value is prescribed.
    const bool is_empty = right.numbers.empty() && remote.columns.empty();
    const std::size_t expected =
      is_empty ? 0 : std::max(numbers.size(), right.numbers.size()) * 5 / 4;
    result.columns.reserve(expected);
    result.values.reserve(expected);
    for (std::size_t i = 0; i < rows.local_size() && !is_empty; ++i)
    {
      for (std::size_t k = starts[i]; k < starts[i + 1]; ++k)
        if (const std::size_t row = local_columns[k]; row < n_owned)
          for (std::size_t l = right.starts[row]; l < right.starts[row + 1];
               ++l)
            result.add(right.column(l), numbers[k] * right.numbers[l]);
        else
          for (std::size_t l = remote.starts[row - n_owned];
               l < remote.starts[row - n_owned + 1]; ++l)
            result.add(remote.columns[l], numbers[k] * remote.values[l]);
      result.starts[i + 1] = result.columns.size();
    }
    return {rows, right.columns, std::move(result)};
  }

  SparseMatrix
  SparseMatrix::plus(const double factor, const SparseMatrix &other) const
  {
    SparseRows sum;
    sum.columns.reserve(numbers.size() + other.numbers.size());
    sum.values.reserve(sum.columns.capacity());
    for (std::size_t i = 0; i < rows.local_size(); ++i)
    {
      // Merged, so that the row is in order.
      std::size_t k = starts[i];
      for (std::size_t l = other.starts[i]; l < other.starts[i + 1]; ++l)
      {
        const Index j = other.column(l);
        for (; k < starts[i + 1] && column(k) < j; ++k)
          sum.add(column(k), numbers[k]);
        const double own =
          k < starts[i + 1] && column(k) == j ? numbers[k++] : 0;
        sum.add(j, own + factor * other.numbers[l]);
      }
      for (; k < starts[i + 1]; ++k)
        sum.add(column(k), numbers[k]);
      sum.end_row();
    }
    return {rows, columns, std::move(sum)};
  }

  bool
  SparseMatrix::is_symmetric() const
  {
    const SparseRows other = transposed_rows();
    bool symmetric = true;
    for (std::size_t i = 0; i < rows.local_size() && symmetric; ++i)
    {
      std::size_t k = starts[i];
      std::size_t l = other.starts[i];
      double largest = 0;
      double difference = 0;
      while (k < starts[i + 1] || l < other.starts[i + 1])
      {
        const Index mine = k < starts[i + 1] ? column(k) : rows.global_size();
        const Index theirs =
          l < other.starts[i + 1] ? other.columns[l] : rows.global_size();
        const double value = mine <= theirs ? numbers[k++] : 0;
        const double mirrored = theirs <= mine ? other.values[l++] : 0;
        largest = std::max(largest, std::abs(value));
        difference = std::max(difference, std::abs(value - mirrored));
      }
      symmetric = difference <= 16 * epsilon * largest;
    }
    return rows.communicator().all(symmetric);
  }
} // namespace ParaDiag::internal
