#include "linear/krylov/orthonormal_basis.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/parallel/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The overlap of a new vector with the basis that a second pass would
    /// hardly lessen.
    constexpr double harmless_overlap = 128 * epsilon;

    /// Combinations that make the directions of @p gram with eigenvalues above
    /// @p floor orthonormal.
    Matrix
    normalizing_combinations(const Eigensystem<double> &gram,
                             const double floor,
                             const std::size_t most)
    {
      std::size_t count = 0;
      while (count < std::min(most, gram.values.size()) &&
             gram.values[count] > floor)
        ++count;
      Matrix combinations(gram.values.size(), count);
      for (std::size_t j = 0; j < count; ++j)
        assign(1 / std::sqrt(gram.values[j]), gram.vectors.columns(j, 1),
               combinations.columns(j, 1));
      return combinations;
    }

    /// Replaces the first columns of @p x by x * combinations.
    void
    combine_in_place(const View x, const ConstView combinations)
    {
      for_pieces(x.n_rows, 1024,
                 [&](const std::size_t first, const std::size_t count)
                 {
                   const View rows = x.rows(first, count);
                   copy(product(rows, combinations),
                        rows.columns(0, combinations.n_columns));
                 });
    }
  } // namespace

  OrthonormalBasis::OrthonormalBasis(const Communicator &communicator,
                                     const std::size_t local_size,
                                     const std::size_t capacity,
                                     LinearMap metric)
    : communicator(communicator)
    , metric(std::move(metric))
    , orthogonalizer(communicator, local_size, this->metric)
    , storage(local_size,
              std::min<std::size_t>(capacity,
                                    communicator.offsets(local_size).back()),
              Pages::on_demand)
    , random_combination(local_size, 1)
  {
  }

  View
  OrthonormalBasis::weighted(const View x, Matrix &scratch) const
  {
    if (!metric)
      return x;
    if (scratch.n_columns() < x.n_columns)
      scratch = Matrix(x.n_rows, x.n_columns);
    metric(x, scratch.columns(0, x.n_columns));
    return scratch.columns(0, x.n_columns);
  }

  std::size_t
  OrthonormalBasis::append_dominant(const ConstView x,
                                    const ConstView weighted_x,
                                    const std::vector<double> &scales,
                                    const double safe_size)
  {
    Matrix scaled = inner_product(communicator, x, weighted_x);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_columns; ++i)
        scaled(i, j) = scales[i] * scaled(i, j) * scales[j];

    // A Gram matrix resolves only half the digits; the rest wait for the next
    // round.
    const Eigensystem<double> spectrum = symmetric_eigensystem(scaled);
    Matrix combinations = normalizing_combinations(
      spectrum, std::max(0.99, 1e-12 * spectrum.values[0]),
      capacity() - size());
    scale_rows(scales, combinations);
    const View candidates = storage.columns(size(), combinations.n_columns());
    multiply(x, combinations, candidates);
    if (candidates.n_columns == x.n_columns &&
        spectrum.values.back() > std::max(safe_size, 1e-3 * spectrum.values[0]))
      return append(candidates.n_columns);

    Matrix scratch = metric ? product(weighted_x, combinations) : Matrix();
    const View weighted_candidates = metric ? scratch.view() : candidates;

    // What survives a second pass is orthogonal to working accuracy.
    if (max_norm(inner_product(communicator, random_combination,
                               weighted_candidates)) > harmless_overlap)
      orthogonalizer.project(storage.columns(0, size()), candidates,
                             weighted_candidates);

    combinations = normalizing_combinations(
      symmetric_eigensystem(
        inner_product(communicator, candidates, weighted_candidates)),
      0.25, candidates.n_columns);
    combine_in_place(candidates, combinations);
    return append(combinations.n_columns());
  }

  std::size_t
  OrthonormalBasis::append(const std::size_t count)
  {
    multiply(storage.columns(size(), count),
             random_matrix(count, 1, 16, size()), random_combination, 1, 1);
    n_vectors += count;
    return count;
  }

  Matrix
  OrthonormalBasis::absorb(const View x,
                           const double relative,
                           const double absolute,
                           const std::size_t n_recent)
  {
    Matrix scratch;
    View weighted_x = weighted(x, scratch);
    Matrix coordinates(size(), x.n_columns);
    const std::size_t first_recent = size() - std::min(size(), n_recent);
    copy(orthogonalizer.project(
           storage.columns(first_recent, size() - first_recent), x, weighted_x),
         coordinates.rows(first_recent, size() - first_recent));

    const auto remove = [&](const std::size_t first)
    {
      const ConstView part = storage.columns(first, size() - first);
      Matrix weights = inner_product(communicator, part, weighted_x);
      multiply(part, weights, x, -1, 1);
      coordinates = padded(coordinates, size(), x.n_columns);
      add(1, weights, coordinates.rows(first, part.n_columns));
      return weights;
    };

    // Column j times scales[j] may be missed by 1.
    std::vector<double> scales;
    for (Matrix removed = remove(0);;)
    {
      if (size() > 0)
        weighted_x = weighted(x, scratch);
      Matrix missing(x.n_columns, 1);
      parallel_for(
        x.n_columns,
        [&](const std::size_t j)
        { missing(j, 0) = dot(x.column(j), weighted_x.column(j), x.n_rows); },
        x.n_rows > 4096);
      communicator.sum(missing);

      bool complete = true;
      double cancelled = scales.empty() ? 0 : infinity;
      for (std::size_t j = 0; j < x.n_columns; ++j)
      {
        if (scales.size() == j)
        {
          const double norm = std::sqrt(
            std::abs(missing(j, 0)) + squared_norm(coordinates.columns(j, 1)));
          const double threshold = std::max(relative * norm, absolute);
          scales.push_back(threshold > 0 ? 1 / threshold : 0);
        }
        complete = complete && scales[j] * missing(j, 0) * scales[j] <= 1;
        cancelled +=
          scales[j] * squared_norm(removed.columns(j, 1)) * scales[j];
      }

      const std::size_t first_new = size();
      if (complete ||
          append_dominant(x, weighted_x, scales, 100 * cancelled) == 0)
        return coordinates;
      removed = remove(first_new);
      if (size() - first_new == x.n_columns)
        return coordinates;
    }
  }

  void
  OrthonormalBasis::adopt(const ConstView x)
  {
    copy(x, storage.columns(size(), x.n_columns));
    append(x.n_columns);
  }

  void
  OrthonormalBasis::rotate_last(const ConstView rotation)
  {
    combine_in_place(storage.columns(size() - rotation.n_rows, rotation.n_rows),
                     rotation);
    n_vectors -= rotation.n_rows - rotation.n_columns;
    if (rotation.n_columns < rotation.n_rows)
      multiply(vectors(), random_matrix(size(), 1, 16), random_combination);
  }
} // namespace ParaDiag::internal
