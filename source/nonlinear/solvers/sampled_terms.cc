#include "nonlinear/solvers/sampled_terms.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"

#include "linear/krylov/shift_invert.h"
#include "problem/states/reconstruction.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t anderson_depth = 3;

    /// The columns that are evaluated at once, which several threads may share.
    constexpr std::size_t batch_width = 16;

    /// The weights that give the rows of the terms of a @p window one unit.
    std::vector<double>
    term_row_weights(const WindowOperator &lhs, const Window &window)
    {
      std::vector<double> weights(lhs.pencil.local_size(), 1.);
      weights.resize(window.terms->weights.n_parts() * weights.size(),
                     1 / natural_sigma(lhs.equation, window.n_steps));
      return weights;
    }
  } // namespace

  SampledTerms::SampledTerms(const WindowOperator &lhs,
                             const Window &window,
                             const WindowSketch &in_time,
                             const std::size_t most_samples)
    : lhs(lhs)
    , window(window)
    , weights(in_time.term_omegas)
    , most_samples(most_samples)
    , sampling(lhs, window, terms.rule.nodes)
    , sketch(lhs.grid.space, term_row_weights(lhs, window))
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
    found =
      Matrix(terms.weights.n_parts() * states.n_rows(), count, Pages::recycled);
    const Range mine = lhs.grid.mine(count);
    for (std::size_t j = mine.first; j < mine.end(); j += batch_width)
    {
      const std::size_t width = std::min(batch_width, mine.end() - j);
      Matrix u = terms.unlifted_state(states.columns(j, width));
      terms.evaluate_full({&chosen.columns[j], &chosen.columns[j] + width}, u,
                          found.columns(j, width));
    }
    share_steps(lhs.grid, found, 1);
    sampled = found.clone();
    terms.subtract_reference(states, terms.weights.stored(found));
    linearization.add_product(-1, states, found);
    found_sketch = sketch(found);
    return is_finite(lhs.grid, found_sketch);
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
    return terms.weights.applied_to(-1, std::move(samples), chosen.weights);
  }

  Matrix
  SampledTerms::estimated_sketch() const
  {
    constexpr std::size_t n_columns = WindowSketch::n_random;
    Matrix sum(lhs.pencil.local_size(), n_columns);
    for (std::size_t part = 0; part < weights.size(); ++part)
      multiply(terms.weights.rows_of(part, found),
               product(chosen.weights, weights[part].columns(0, n_columns)),
               sum, 1, 1);
    return sum;
  }

  Matrix
  SampledTerms::true_sketch(const Solution &x, const double loss)
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const std::size_t n = lhs.pencil.local_size();
    const Range mine = lhs.grid.mine(window.n_steps);
    std::vector<std::size_t> columns(mine.count * s);
    std::iota(columns.begin(), columns.end(), mine.first * s);
    Matrix time_factors(sketch.n_rows, terms.n_columns);
    Matrix sum(n, weights[0].n_columns());
    Matrix values;
    const auto take = [&](const std::size_t index, const View u)
    {
      const std::size_t first = columns[index];
      if (values.n_columns() != u.n_columns)
        values = Matrix(found.n_rows(), u.n_columns, Pages::recycled);
      // The samples are known, and what lies between two of them is evaluated
      // at once.
      std::vector<std::size_t> unknown;
      for (std::size_t j = 0; j <= u.n_columns; ++j)
      {
        const auto place =
          std::find(chosen.columns.begin(), chosen.columns.end(), first + j);
        if (j < u.n_columns && place == chosen.columns.end())
        {
          unknown.push_back(first + j);
          continue;
        }
        if (const std::size_t count = unknown.size(); count > 0)
          terms.evaluate_full(std::exchange(unknown, {}),
                              u.columns(j - count, count),
                              values.columns(j - count, count));
        if (j < u.n_columns)
          copy(sampled.columns(place - chosen.columns.begin(), 1),
               values.columns(j, 1));
      }
      sketch.add_share(values, time_factors.columns(first, u.n_columns));
      for (std::size_t part = 0; part < weights.size(); ++part)
        multiply(terms.weights.rows_of(part, values),
                 weights[part].rows(first, u.n_columns), sum, 1, 1);
    };
    // Each thread needs a column of its own.
    const std::size_t width =
      terms.extra.forcing.is_concurrent ? batch_width : 8;
    Reconstruction{terms.extra.dofs, terms.origin(), columns, loss, take, width}
      .form(x, 1, mine.first * s);
    lhs.grid.time.sum(sum);
    if (weights.size() > 1)
      terms.subtract_reference(times(lhs.grid, x, s, weights[1]), sum);
    lhs.grid.space.sum(time_factors);
    lhs.grid.time.sum(time_factors);
    if (std::isfinite(max_norm(time_factors)))
      sampling.include(time_factors);
    return sum;
  }
} // namespace ParaDiag::internal
