#include "run/adjoint/pair_sum.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "linear/krylov/orthonormal_basis.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Merging pays for so many new pairs: while more are to come, and at the
    /// end.
    constexpr std::size_t batch = 64;
    constexpr std::size_t last_batch = 16;
  } // namespace

  std::vector<double>
  PairSum::weigh_rows(const ConstView vectors, const View core) const
  {
    std::vector<double> lengths = column_norms(space, vectors);
    scale_rows(lengths, core);
    return reciprocals(std::move(lengths));
  }

  void
  PairSum::append(const ConstView left,
                  const ConstView core,
                  const ConstView right)
  {
    Matrix weighted = transposed(core);
    const std::vector<double> right_weights = weigh_rows(right, weighted);
    weighted = transposed(weighted);
    std::vector<double> left_weights = weigh_rows(left, weighted);
    if (max_norm(weighted) == 0)
      return;

    SingularValues parts = svd(weighted);
    largest = std::max(largest, parts.values[0]);
    std::size_t count = 0;
    for (; count < parts.values.size() &&
           parts.values[count] > measure.accuracy * largest;
         ++count)
      assign(parts.values[count], parts.left.columns(count, 1),
             parts.left.columns(count, 1));
    if (count == 0)
      return;
    Matrix directions = transposed(parts.right.rows(0, count));
    scale_rows(left_weights, parts.left);
    scale_rows(right_weights, directions);
    blocks.push_back({product(left, parts.left.columns(0, count)),
                      product(right, directions)});
    n_pairs += count;
  }

  void
  PairSum::add(const ConstView left,
               const ConstView core,
               const ConstView right)
  {
    const bool is_first = blocks.empty();
    Matrix weighted;
    if (!measure.weights.empty())
    {
      weighted = Matrix(left);
      scale_rows(measure.weights, weighted);
    }
    append(measure.weights.empty() ? left : weighted.view(), core, right);
    if (is_first)
      n_merged = n_pairs;
    else if (n_pairs > n_merged + std::max(batch, n_merged / 2))
      merge();
  }

  void
  PairSum::merge()
  {
    const double negligible = measure.accuracy * largest;
    const std::size_t n_right = blocks[0].right.n_rows();
    OrthonormalBasis left(space, blocks[0].left.n_rows(), n_pairs);
    Matrix partners(n_right, n_pairs, Pages::on_demand);
    const auto take = [&](Pairs block)
    {
      const Matrix coordinates = left.absorb(block.left, 0, negligible);
      multiply(block.right, transposed(coordinates),
               partners.columns(0, left.size()), 1, 1);
    };

    // Narrow blocks go together, since each takes a sweep over the basis.
    for (auto next = blocks.begin(); next != blocks.end();)
    {
      auto end = next;
      std::size_t width = 0;
      while (end != blocks.end() && width < batch)
        width += (end++)->left.n_columns();
      Pairs group{Matrix(next->left.n_rows(), width, Pages::recycled),
                  Matrix(n_right, width, Pages::recycled)};
      for (std::size_t first = 0; next != end; ++next)
      {
        const Pairs block = std::move(*next);
        copy(block.left, group.left.columns(first, block.left.n_columns()));
        copy(block.right, group.right.columns(first, block.left.n_columns()));
        first += block.left.n_columns();
      }
      take(std::move(group));
    }

    blocks.clear();
    n_pairs = 0;
    if (left.size() > 0)
    {
      OrthonormalBasis right(space, n_right, left.size());
      const Matrix core = transposed(
        right.absorb(partners.columns(0, left.size()), 0, negligible));
      append(left.vectors(), core, right.vectors());
    }
    n_merged = n_pairs;
  }

  std::vector<PairSum::Pairs>
  PairSum::release()
  {
    if (n_pairs > n_merged + last_batch)
      merge();
    n_merged = std::exchange(n_pairs, 0);
    for (Pairs &block : blocks)
      scale_rows(reciprocals(measure.weights), block.left);
    return std::move(blocks);
  }
} // namespace ParaDiag::internal
