#include "driver/expansion.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Steps that share a smaller basis, steps that share one smaller still,
    /// and steps that one product forms.
    constexpr std::size_t chunk_length = 512;
    constexpr std::size_t piece_length = 64;
    constexpr std::size_t slab_width = 8;

    /// A piece of higher rank is split, since its basis would save little.
    constexpr std::size_t highest_rank = 16;

    constexpr std::size_t rows_per_task = 2048;

    /// The coordinates of some steps, as directions * piece.left * piece.right
    /// for each piece in turn.
    struct Chunk
    {
      Matrix directions;
      std::vector<LowRank> pieces;
    };

    /// For coordinates @p y in vectors of the given @p lengths, to the @p loss
    /// relative to their size or, where they cancel, to the @p scale of the
    /// run.
    Chunk
    compress_chunk(Matrix y,
                   std::vector<double> lengths,
                   const double loss,
                   const double scale)
    {
      scale_rows(lengths, y);
      const double size =
        std::max(max_norm(y), std::numeric_limits<double>::min());
      assign(1 / size, y, y);
      const double threshold =
        std::max(4 * epsilon, loss * std::min(1., scale / size));
      LowRank whole = truncated_qr(y, threshold);
      for (double &length : lengths)
        length = size / length;
      scale_rows(lengths, whole.left);

      Chunk chunk{std::move(whole.left), {}};
      for (std::size_t j = 0; j < y.n_columns(); j += piece_length)
      {
        const ConstView steps =
          whole.right.columns(j, std::min(piece_length, y.n_columns() - j));
        LowRank piece = truncated_qr(steps, threshold);
        if (piece.rank() <= highest_rank)
          chunk.pieces.push_back(std::move(piece));
        else
          for (std::size_t k = 0; k < steps.n_columns; k += highest_rank)
            chunk.pieces.push_back(truncated_qr(
              steps.columns(k, std::min(highest_rank, steps.n_columns - k)),
              threshold));
      }
      return chunk;
    }
  } // namespace

  void
  Expansion::form(const Solution &solution,
                  const std::size_t n_stages,
                  const std::size_t n_steps) const
  {
    if (solution.factors)
    {
      expand(*solution.factors,
             std::min(solution.extent.state.l2, solution.extent.change.l2),
             n_stages);
      return;
    }
    Matrix u(start);
    for (const std::size_t position : positions)
    {
      copy(start, u);
      dofs.prolongation.add_to(
        1,
        states_of(solution.dense.view(), n_stages)
          .columns(position - grid.mine(n_steps).first, 1),
        u);
      take(position, u);
    }
  }

  // Neighbouring steps span far fewer directions than the window does, so they
  // get a basis of their own, and a step costs that rank.
  void
  Expansion::expand(const LowRank &factors,
                    const double scale,
                    const std::size_t n_stages) const
  {
    if (positions.empty())
      return;
    const std::size_t m = factors.rank();
    std::vector<double> lengths(m);
    parallel_for(m, [&](const std::size_t j)
                 { lengths[j] = squared_norm(factors.left.columns(j, 1)); });
    grid.space.sum(as_column(lengths.data(), m));
    for (double &length : lengths)
      length = std::sqrt(length);

    const std::size_t n_steps = positions.size();
    std::vector<Chunk> chunks((n_steps + chunk_length - 1) / chunk_length);
    parallel_for(
      chunks.size(),
      [&](const std::size_t c)
      {
        Matrix y(m, std::min(chunk_length, n_steps - c * chunk_length));
        for (std::size_t j = 0; j < y.n_columns(); ++j)
          copy(states_of(factors.right.view(), n_stages)
                 .columns(positions[c * chunk_length + j], 1),
               y.columns(j, 1));
        chunks[c] = compress_chunk(std::move(y), lengths, loss, scale);
      });

    Matrix slabs(dofs.n_full(), 2 * std::min(slab_width, n_steps),
                 Pages::on_demand);
    // The slabs are idle while a basis is made.
    const View free_basis = slabs.rows(0, dofs.n_free());
    Matrix chunk_basis(dofs.n_full(), std::min(m, n_steps), Pages::on_demand);
    Matrix piece_basis(dofs.n_full(), std::min(m, highest_rank),
                       Pages::on_demand);
    const auto prolong = [&](const ConstView directions, const View target)
    {
      for (std::size_t j = 0; j < directions.n_columns;
           j += free_basis.n_columns)
      {
        const View part = free_basis.columns(
          0, std::min(free_basis.n_columns, directions.n_columns - j));
        multiply(factors.left, directions.columns(j, part.n_columns), part);
        dofs.prolongation.apply(part, target.columns(j, part.n_columns));
      }
    };
    std::size_t first = 0;
    for (const Chunk &chunk : chunks)
    {
      const std::size_t rank = chunk.directions.n_columns();
      // A basis for the chunk has to be worth its memory.
      std::size_t n_directions = 0;
      for (const LowRank &piece : chunk.pieces)
        n_directions += piece.rank();
      const bool has_basis =
        3 * rank * (m + n_directions) < 2 * m * n_directions;
      if (has_basis)
        prolong(chunk.directions, chunk_basis);
      for (const LowRank &piece : chunk.pieces)
      {
        if (has_basis)
          multiply(chunk_basis.columns(0, rank), piece.left,
                   piece_basis.columns(0, piece.rank()));
        else
          prolong(product(chunk.directions, piece.left), piece_basis);
        form_product(first, piece_basis.columns(0, piece.rank()), piece.right,
                     slabs);
        first += piece.right.n_columns();
      }
    }
  }

  void
  Expansion::form_product(const std::size_t first,
                          const ConstView basis,
                          const ConstView y,
                          const View slabs) const
  {
    const auto width = [&](const std::size_t j)
    { return j < y.n_columns ? std::min(slab_width, y.n_columns - j) : 0; };
    const auto slab = [&](const std::size_t j)
    { return slabs.columns(j / slab_width % 2 * slab_width, width(j)); };
    const std::size_t n_tasks = basis.n_rows / rows_per_task + 1;
    const auto form_part = [&](const std::size_t j, const std::size_t task)
    {
      const std::size_t row = task * rows_per_task;
      const std::size_t height = std::min(rows_per_task, basis.n_rows - row);
      if (width(j) == 0)
        return;
      const View target = slab(j).rows(row, height);
      copy(repeated(start.rows(row, height), width(j)), target);
      multiply(basis.rows(row, height), y.columns(j, width(j)), target, 1, 1);
    };

    // One slab is formed while the user looks at the one before.
    parallel_for(n_tasks, [&](const std::size_t task) { form_part(0, task); });
    for (std::size_t j = 0; j < y.n_columns; j += slab_width)
      overlap(
        [&]
        {
          for (std::size_t i = 0; i < width(j); ++i)
            take(positions[first + j + i], slab(j).columns(i, 1));
        },
        n_tasks,
        [&](const std::size_t task) { form_part(j + slab_width, task); });
  }
} // namespace ParaDiag::internal
