#include "problem/load/load_compression.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "time/window/sketch.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    using Indices = std::vector<std::size_t>;

    constexpr std::size_t slab_width = 16;
    constexpr std::size_t sketch_width = 2;

    /// The last digits of an offset, which are no pattern.
    constexpr double offset_rounding = 16 * epsilon;

    /// The test for noise reads so many neighbouring columns, after a few from
    /// all over the window.
    constexpr std::size_t noise_width = 12;
    constexpr std::size_t n_spread_samples = 3;

    /// The share of a costly stream that may be read in vain.
    constexpr double most_wasted_share = 0.125;

    Indices
    progression(const std::size_t first,
                const std::size_t end,
                const std::size_t gap)
    {
      Indices indices;
      for (std::size_t j = first; j < end; j += gap)
        indices.push_back(j);
      return indices;
    }

    /// Each slab spans the window, and falls between the earlier ones. In the
    /// order of time, every new direction would be an ill-conditioned
    /// extrapolation.
    std::vector<Indices>
    spread_slabs(const std::size_t begin, const std::size_t end)
    {
      const std::size_t n_slabs = (end - begin + slab_width - 1) / slab_width;
      std::size_t gap = 1;
      while (gap < n_slabs)
        gap *= 2;
      std::vector<Indices> slabs;
      for (bool first_round = true; gap > 0; gap /= 2, first_round = false)
        for (std::size_t first = first_round ? 0 : gap; first < n_slabs;
             first += 2 * gap)
          slabs.push_back(progression(begin + first, end, n_slabs));
      return slabs;
    }

    double
    noise_of(const Grid &grid,
             const ColumnStream &stream,
             const Compression &settings)
    {
      Matrix offset(stream.offset);
      scale_rows(settings.weights, offset);
      return offset_rounding * global_norm(grid.space, offset);
    }

    /// It stops at the @p useful_rank only while few columns have been read.
    Factored
    compress_share(const Grid &grid,
                   const ColumnStream &stream,
                   const Compression &settings,
                   const std::size_t useful_rank)
    {
      const Range mine = grid.mine(stream.n_columns);
      Compressor compressor(grid.space, stream.n_rows, mine.count, settings);
      compressor.seed += mine.first;
      compressor.noise = noise_of(grid, stream, settings);
      Matrix slabs(stream.n_rows, 2 * slab_width, Pages::on_demand);
      const auto slab = [&](const std::size_t turn, const Indices &indices)
      { return slabs.columns(turn % 2 * slab_width, indices.size()); };
      const auto read = [&](const std::size_t turn, Indices indices)
      {
        const View columns = slab(turn, indices);
        for (std::size_t &column : indices)
          column += mine.first;
        stream.fill(indices, columns);
      };
      const auto take = [&](const std::size_t turn, const Indices &indices)
      {
        scale_rows(settings.weights, slab(turn, indices));
        return compressor.take(slab(turn, indices), indices);
      };

      // Neighbouring steps are independent only in noise. A load that starts
      // flat would seem so too, had the samples not shown its true size.
      Range rest{0, mine.count};
      if (settings.reject_noise && mine.count > noise_width + n_spread_samples)
      {
        rest = {noise_width, mine.count - noise_width};
        Indices samples;
        for (std::size_t j = 1; j <= n_spread_samples; ++j)
          samples.push_back(rest.first + j * rest.count / n_spread_samples - 1);
        read(0, samples);
        scale_rows(settings.weights, slab(0, samples));
        compressor.foresee(
          std::pow(global_norm(grid.space, slab(0, samples)), 2));

        const Indices neighbours = progression(0, noise_width, 1);
        read(0, neighbours);
        if (!take(0, neighbours) || compressor.rank() + 1 >= noise_width)
          return RankTooHigh();
      }

      // A callback has one thread, so another may take in the slab before.
      const std::vector<Indices> order = spread_slabs(rest.first, rest.end());
      const bool overlaps =
        stream.is_costly && grid.space.size() == 1 && available_threads() > 1;
      bool fits = true;
      for (std::size_t turn = 0; turn <= order.size() && fits; ++turn)
      {
        const auto read_next = [&]
        {
          if (turn < order.size())
            read(turn, order[turn]);
        };
        const auto take_last = [&](std::size_t /*task*/)
        { fits = turn == 0 || take(turn - 1, order[turn - 1]); };
        if (overlaps)
          overlap(read_next, 1, take_last);
        else if (take_last(0); fits)
          read_next();

        if (compressor.rank() > useful_rank &&
            static_cast<double>(turn + 1) <=
              most_wasted_share * static_cast<double>(order.size()))
          fits = false;
      }
      if (!fits)
        return RankTooHigh();
      return compressor.finish();
    }

    /// One factorisation from those of the time ranks.
    Factored
    merge(const Grid &grid,
          const FactoredLoad &own,
          const ColumnStream &stream,
          const Compression &settings)
    {
      // Scaled by its singular value, each pattern is as large as all its steps
      // together.
      SingularValues parts = svd(own.factors.right);
      Matrix patterns = transposed(parts.left);
      scale_rows(parts.values, patterns);
      patterns = outer_product(own.factors.left, patterns);

      const auto n_patterns = static_cast<std::size_t>(
        grid.time.sum(static_cast<double>(patterns.n_columns())));
      Compressor compressor(grid.space, stream.n_rows, n_patterns, settings);
      compressor.noise = noise_of(grid, stream, settings);
      std::vector<Matrix> time_factors(grid.time.size());
      for (std::size_t p = 0, first = 0; p < time_factors.size();
           first += time_factors[p++].n_rows())
      {
        Matrix slab = p == grid.time.rank() ? patterns.clone() : Matrix();
        time_factors[p] =
          p == grid.time.rank() ? parts.right.clone() : Matrix();
        broadcast_matrix(grid.time, slab, p);
        broadcast_matrix(grid.time, time_factors[p], p);
        if (!compressor.take(slab,
                             progression(first, first + slab.n_columns(), 1)))
          return RankTooHigh();
      }

      FactoredLoad result = compressor.finish();
      Matrix right(result.factors.rank(), stream.n_columns);
      for (std::size_t p = 0, first = 0; p < time_factors.size();
           first += time_factors[p++].n_rows())
        multiply(result.factors.right.columns(first, time_factors[p].n_rows()),
                 time_factors[p],
                 right.columns(
                   share_of(stream.n_columns, p, time_factors.size()).first,
                   time_factors[p].n_columns()));
      result.factors.right = std::move(right);
      Matrix dropped = own.dropped.clone();
      grid.time.sum(dropped);
      add(1, dropped, result.dropped);
      return result;
    }
  } // namespace

  Compressor::Compressor(const Communicator &space,
                         const std::size_t n_rows,
                         const std::size_t n_columns,
                         const Compression &settings)
    : basis(space, n_rows, std::min(settings.max_rank, n_columns) + 1)
    , coordinates(0, n_columns)
    , dropped(n_rows, sketch_width)
    , settings(settings)
  {
  }

  bool
  Compressor::take(const View slab, const Indices &indices)
  {
    // Neither threshold can add up to more than the tolerance, in the
    // Frobenius norm.
    const double share =
      std::sqrt(std::max(squares_seen, squares_foreseen) /
                static_cast<double>(coordinates.n_columns()));
    const Matrix part = basis.absorb(
      slab, settings.tolerance, std::max(settings.tolerance * share, noise));
    if (basis.size() > settings.max_rank)
      return false;

    if (basis.size() > coordinates.n_rows())
      coordinates = padded(coordinates, basis.size(), coordinates.n_columns());
    for (std::size_t j = 0; j < indices.size(); ++j)
      copy(part.columns(j, 1), coordinates.columns(indices[j], 1));
    squares_seen += squared_norm(part);
    multiply(slab, random_sketch(indices.size(), sketch_width, ++seed), dropped,
             1, 1);
    return true;
  }

  void
  remove_weights(const Compression &settings, FactoredLoad &load)
  {
    const std::vector<double> inverses = reciprocals(settings.weights);
    scale_rows(inverses, load.factors.left);
    scale_rows(inverses, load.dropped);
  }

  RecordedStream::RecordedStream(const ColumnStream &source,
                                 const std::size_t most_columns)
    : stream(source)
    , values(source.n_rows, most_columns, Pages::on_demand)
  {
    stream.fill = [this, &source](const auto &wanted, const View x)
    {
      source.fill(wanted, x);
      for (std::size_t j = 0;
           j < wanted.size() && columns.size() < values.n_columns(); ++j)
      {
        copy(x.columns(j, 1), values.columns(columns.size(), 1));
        columns.push_back(wanted[j]);
      }
    };
  }

  ColumnStream
  stream_of(const ConstView x,
            const std::size_t first,
            const std::size_t n_columns)
  {
    return {x.n_rows, n_columns,
            [=](const auto &columns, const View y)
            {
              for (std::size_t j = 0; j < columns.size(); ++j)
                std::copy_n(x.column(columns[j] - first), x.n_rows,
                            y.column(j));
            }};
  }

  Factored
  compress(const Grid &grid,
           const ColumnStream &stream,
           const Compression &settings)
  {
    Compression generous = settings;
    if (stream.is_costly)
      generous.max_rank = std::max(settings.max_rank, settings.max_kept_rank);
    Factored result = compress_share(grid, stream, generous, settings.max_rank);
    if (!grid.time.all(std::holds_alternative<FactoredLoad>(result)))
      return RankTooHigh();
    if (grid.time.size() > 1)
      result = merge(grid, std::get<FactoredLoad>(result), stream, generous);
    if (auto *const load = std::get_if<FactoredLoad>(&result))
      remove_weights(settings, *load);
    return result;
  }

  LowRank
  exact_factors(const Grid &grid,
                const ConstView changes,
                const ConstView offset)
  {
    if (grid.max(max_norm(changes)) == 0)
      return {Matrix(changes.n_rows, 0), Matrix(0, changes.n_columns)};
    ColumnStream stream = stream_of(changes, 0, changes.n_columns);
    stream.offset = offset;
    return std::get<FactoredLoad>(
             compress(grid, stream, {{}, 64 * epsilon, changes.n_columns}))
      .factors;
  }
} // namespace ParaDiag::internal
