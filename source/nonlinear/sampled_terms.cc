#include "nonlinear/sampled_terms.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"
#include "window/sketch.h"

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t anderson_depth = 2;

    /// Columns that are formed at once.
    constexpr std::size_t slab_width = 16;
  } // namespace

  SampledTerms::SampledTerms(const WindowOperator &lhs,
                             const Window &window,
                             const std::size_t most_samples)
    : lhs(lhs)
    , window(window)
    , most_samples(most_samples)
    , sampling(lhs, window, terms.rule.nodes)
    , anderson(lhs.grid.space, anderson_depth)
  {
  }

  bool
  SampledTerms::sample(const Solution *const x,
                       const Linearization &linearization,
                       const double accuracy)
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    Skeleton next = sampling.choose(x, accuracy);
    const std::size_t count = next.columns.size();
    if (count > most_samples)
      return false;
    const Matrix picks = selection(terms.n_columns, next.columns);
    if (!accelerates)
      used = {};
    if (used.n_columns() > 0)
    {
      const Matrix transfer = product(chosen.weights, picks);
      used = product(used, transfer);
      anderson.transform(transfer);
    }
    chosen = std::move(next);

    const Matrix states = x != nullptr ? times(lhs.grid, *x, s, picks) :
                                         Matrix(lhs.pencil.local_size(), count);
    found = Matrix(states.n_rows(), count);
    const Range mine = lhs.grid.mine(count);
    parallel_for(
      mine.count,
      [&](const std::size_t k)
      {
        const std::size_t j = mine.first + k;
        terms.evaluate(chosen.columns[j], states.columns(j, 1),
                       found.columns(j, 1));
      },
      terms.extra.forcing.is_concurrent);
    share_steps(lhs.grid, found, 1);
    linearization.add_product(-1, states, found);
    return std::isfinite(lhs.grid.max(max_norm(found)));
  }

  LowRank
  SampledTerms::next_load()
  {
    if (used.n_columns() == 0)
      used = std::move(found);
    else
    {
      add(-1, used, found);
      anderson.step(used, std::move(found));
    }
    Matrix weights = terms.rule.terms.applied_to(chosen.weights);
    assign(-1, weights, weights);
    return {used.alias(used.n_columns()), std::move(weights)};
  }

  Matrix
  SampledTerms::interpolated(const ConstView weights) const
  {
    return product(found, product(chosen.weights, weights));
  }

  Matrix
  SampledTerms::evaluate_all(const Solution &x, const ConstView weights)
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const std::size_t n = lhs.pencil.local_size();
    const Range mine = lhs.grid.mine(window.n_steps);
    const RowSketch sketch(lhs.grid.space, std::vector(n, 1.));
    Matrix courses(sketch.n_rows, terms.n_columns);
    Matrix sum(n, weights.n_columns);
    Matrix states(n, x.factors ? slab_width : 0);
    Matrix values(n, slab_width);
    for (std::size_t first = mine.first * s; first < mine.end() * s;
         first += slab_width)
    {
      const std::size_t count = std::min(slab_width, mine.end() * s - first);
      if (x.factors)
        multiply(x.factors->left, x.factors->right.columns(first, count),
                 states.columns(0, count));
      const ConstView slab = x.factors ?
                               states.columns(0, count) :
                               x.dense.columns(first - mine.first * s, count);
      parallel_for(
        count,
        [&](const std::size_t j) {
          terms.evaluate(first + j, slab.columns(j, 1), values.columns(j, 1));
        },
        terms.extra.forcing.is_concurrent);
      sketch.add_share(values.columns(0, count), courses.columns(first, count));
      multiply(values.columns(0, count), weights.rows(first, count), sum, 1, 1);
    }
    lhs.grid.time.sum(sum);
    lhs.grid.space.sum(courses);
    lhs.grid.time.sum(courses);
    if (std::isfinite(max_norm(courses)))
      sampling.include(courses);
    return sum;
  }
} // namespace ParaDiag::internal
