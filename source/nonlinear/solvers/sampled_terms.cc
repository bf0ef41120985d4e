#include "nonlinear/solvers/sampled_terms.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "problem/states/reconstruction.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t anderson_depth = 3;
  } // namespace

  SampledTerms::SampledTerms(const WindowOperator &lhs,
                             const Window &window,
                             const std::size_t most_samples)
    : lhs(lhs)
    , window(window)
    , most_samples(most_samples)
    , sampling(lhs, window, terms.rule.nodes)
    , sketch(lhs.grid.space, std::vector(lhs.pencil.local_size(), 1.))
    , anderson({}, anderson_depth)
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

    if (used.n_columns() > 0)
    {
      const Matrix transfer = product(chosen.weights, picks);
      used = product(used, transfer);
      anderson.transform(transfer);
      for (LowRank &remainder : earlier)
        remainder.right = product(remainder.right, transfer);
    }
    chosen = std::move(next);

    const Matrix states = x != nullptr ? times(lhs.grid, *x, s, picks) :
                                         Matrix(lhs.pencil.local_size(), count);
    found = Matrix(states.n_rows(), count, Pages::recycled);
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
    sampled = found.clone();
    linearization.add_product(-1, states, found);
    found_sketch = sketch(found);
    return std::isfinite(lhs.grid.max(max_norm(found_sketch)));
  }

  LowRank
  SampledTerms::next_load()
  {
    const std::size_t count = found.n_columns();
    Matrix samples = found.alias(count);
    Matrix image = std::move(found_sketch);
    if (used.n_columns() > 0)
    {
      const Matrix shares = anderson.weights(difference(image, used));
      if (!earlier.empty())
      {
        samples = scaled(shares(earlier.size(), 0), found);
        for (std::size_t j = 0; j < earlier.size(); ++j)
          multiply(earlier[j].left, earlier[j].right, samples, shares(j, 0), 1);
        image = sketch(samples);
      }
      earlier.push_back({std::move(found), identity(count)});
      if (earlier.size() > anderson_depth)
        earlier.pop_front();
    }
    used = std::move(image);
    return {std::move(samples),
            scaled(-1, terms.rule.terms.applied_to(chosen.weights))};
  }

  Matrix
  SampledTerms::interpolated(const ConstView weights) const
  {
    return product(found, product(chosen.weights, weights));
  }

  Matrix
  SampledTerms::evaluate_all(const Solution &x,
                             const ConstView weights,
                             const double loss)
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const std::size_t n = lhs.pencil.local_size();
    const Range mine = lhs.grid.mine(window.n_steps);
    std::vector<std::size_t> columns(mine.count * s);
    std::iota(columns.begin(), columns.end(), mine.first * s);
    Matrix time_factors(sketch.n_rows, terms.n_columns);
    Matrix sum(n, weights.n_columns);
    Matrix values;
    const auto take = [&](const std::size_t index, const View u)
    {
      const std::size_t first = columns[index];
      if (values.n_columns() != u.n_columns)
        values = Matrix(n, u.n_columns, Pages::recycled);
      parallel_for(
        u.n_columns,
        [&](const std::size_t j)
        {
          const auto place =
            std::find(chosen.columns.begin(), chosen.columns.end(), first + j);
          if (place != chosen.columns.end())
            copy(sampled.columns(place - chosen.columns.begin(), 1),
                 values.columns(j, 1));
          else
            terms.evaluate_full(first + j, u.columns(j, 1),
                                values.columns(j, 1));
        },
        terms.extra.forcing.is_concurrent);
      sketch.add_share(values, time_factors.columns(first, u.n_columns));
      multiply(values, weights.rows(first, u.n_columns), sum, 1, 1);
    };
    // Each thread needs a column of its own.
    const std::size_t width = terms.extra.forcing.is_concurrent ? 16 : 8;
    Reconstruction{terms.extra.dofs, terms.origin(), columns, loss, take, width}
      .form(x, 1, mine.first * s);
    lhs.grid.time.sum(sum);
    lhs.grid.space.sum(time_factors);
    lhs.grid.time.sum(time_factors);
    if (std::isfinite(max_norm(time_factors)))
      sampling.include(time_factors);
    return sum;
  }
} // namespace ParaDiag::internal
