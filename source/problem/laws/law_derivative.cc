#include "problem/laws/law_derivative.h"

#include "base/linalg/dense.h"
#include "problem/laws/cell_kernels.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// A difference is taken over this share of the argument, which counts as
    /// at least the second share of its component's size.
    constexpr double difference_share = 3e-8;
    constexpr double least_argument = 1e-2;

    /// Differences to the two sides that are further apart than this share have
    /// a kink between them. One that is so much shorter then tells which holds.
    constexpr double kink = 0.05;
    constexpr double short_share = 1e-4;

    /// A result that changes by less than this share has only been rounded
    /// otherwise.
    constexpr double result_rounding = 8 * epsilon;

    /// The place of a @p quantity at a @p point, in an array by points that has
    /// @p n_quantities.
    std::size_t
    place_in_packs(const std::size_t point,
                   const std::size_t quantity,
                   const std::size_t n_quantities)
    {
      constexpr std::size_t width = PointBatch::width;
      return (point / width * n_quantities + quantity) * width + point % width;
    }

    /// Central ones from the one-sided @p differences over a share of the usual
    /// step. At a kink, or at the edge of the law's domain, they are from the
    /// side that holds.
    std::vector<double>
    best_slopes(
      const std::function<std::vector<double>(double share)> &differences)
    {
      std::vector<double> slopes = differences(1);
      const std::vector<double> backward = differences(-1);
      std::vector<double> nearby;
      for (std::size_t k = 0; k < slopes.size(); ++k)
      {
        const double ahead = slopes[k];
        const double behind = backward[k];
        if (!std::isfinite(ahead + behind))
          slopes[k] = std::isfinite(ahead)  ? ahead :
                      std::isfinite(behind) ? behind :
                                              0;
        else if (std::abs(ahead - behind) <= kink * std::abs(ahead + behind))
          slopes[k] = (ahead + behind) / 2;
        else
        {
          if (nearby.empty())
            nearby = differences(short_share);
          slopes[k] =
            std::abs(nearby[k] - ahead) <= std::abs(nearby[k] - behind) ?
              ahead :
              behind;
        }
      }
      return slopes;
    }
  } // namespace

  LawDerivative::LawDerivative(const LawTerm &law,
                               const Patch &patch,
                               const double t,
                               const double *const by_slots,
                               const double *const sizes)
    : form(law.tables->form)
    , patch(patch)
  {
    const std::size_t n_points = patch.weights.size();
    const std::size_t n_arguments = form.n_arguments();
    const std::size_t n_results = form.n_results();
    std::vector<double> by_cells(patch.slots.size());
    std::vector<double> arguments(n_points * n_arguments);
    std::vector<double> results(n_points * n_results);
    gather_cells(patch, by_slots, by_cells.data());
    interpolate(form, patch, by_cells.data(), arguments.data());
    law.apply(patch.batch(t), arguments.data(), results.data());

    const double inverse_length =
      max_norm(as_column(patch.transforms.data(), patch.transforms.size()));
    const std::size_t n_each = n_arguments / form.n_components;
    for (std::size_t a = 0; a < n_arguments; ++a)
    {
      const double least = least_argument *
                           (sizes[a / n_each] > 0 ? sizes[a / n_each] : 1) *
                           (a % n_each > 0 ? inverse_length : 1);
      const auto differences = [&](const double share)
      {
        std::vector<double> moved = arguments;
        for (std::size_t p = 0; p < n_points; ++p)
        {
          double &argument = moved[place_in_packs(p, a, n_arguments)];
          argument +=
            share * difference_share * std::max(std::abs(argument), least);
        }
        std::vector<double> slopes(results.size());
        law.apply(patch.batch(t), moved.data(), slopes.data());
        for (std::size_t p = 0; p < n_points; ++p)
        {
          const std::size_t k = place_in_packs(p, a, n_arguments);
          const double factor = 1 / (moved[k] - arguments[k]);
          for (std::size_t r = 0; r < n_results; ++r)
          {
            const std::size_t l = place_in_packs(p, r, n_results);
            const double change = slopes[l] - results[l];
            slopes[l] =
              std::abs(change) <= result_rounding * std::abs(results[l]) ?
                0 :
                factor * change;
          }
        }
        return slopes;
      };
      include(a, best_slopes(differences));
    }
  }

  void
  LawDerivative::include(const std::size_t argument,
                         const std::vector<double> &slopes)
  {
    for (std::size_t r = 0; r < form.n_results(); ++r)
    {
      std::vector<double> values(patch.weights.size());
      for (std::size_t p = 0; p < values.size(); ++p)
        values[p] = slopes[place_in_packs(p, r, form.n_results())];
      if (max_norm(as_column(values.data(), values.size())) > 0)
        entries.push_back({r, argument, std::move(values)});
    }
  }

  std::vector<double>
  LawDerivative::cell_matrices() const
  {
    constexpr std::size_t width = PointBatch::width;
    const std::size_t n = patch.shapes->n_unknowns();
    const std::size_t n_points = patch.weights.size();
    const std::size_t n_arguments = form.n_arguments();
    const std::size_t n_results = form.n_results();
    std::vector<double> matrices(n * patch.slots.size());
    std::vector<double> arguments(n_points * n_arguments);
    std::vector<double> results(n_points * n_results);
    for (std::size_t j = 0; j < n; ++j)
    {
      double *const column = &matrices[j * patch.slots.size()];
      for (std::size_t pack = 0; pack < patch.n_packs; ++pack)
        std::fill_n(column + (pack * n + j) * width, width, 1.);
      interpolate(form, patch, column, arguments.data());
      std::fill(results.begin(), results.end(), 0.);
      for (const Entry &entry : entries)
        for (std::size_t p = 0; p < n_points; p += width)
        {
          double *const result =
            &results[place_in_packs(p, entry.result, n_results)];
          const double *const argument =
            &arguments[place_in_packs(p, entry.argument, n_arguments)];
#pragma omp simd
          for (std::size_t lane = 0; lane < width; ++lane)
            result[lane] += entry.values[p + lane] * argument[lane];
        }
      integrate(form, patch, results.data(), column);
    }
    return matrices;
  }

  SparseRows
  LawDerivative::matrix() const
  {
    constexpr std::size_t width = PointBatch::width;
    const std::size_t n = patch.shapes->n_unknowns();
    const std::size_t size = patch.slots.size();
    const std::vector<double> matrices = cell_matrices();

    // The places in the cells where each slot occurs, as linked lists.
    std::vector<std::size_t> heads(patch.n_slots, size);
    std::vector<std::size_t> links(size);
    for (std::size_t k = size; k-- > 0;)
      links[k] = std::exchange(heads[patch.slots[k]], k);

    SparseRows rows;
    std::vector<double> sums(patch.n_slots);
    std::vector<std::size_t> last_rows(patch.n_slots, size);
    std::vector<std::uint32_t> columns;
    for (std::size_t row = 0; row < patch.n_slots; ++row)
    {
      columns.clear();
      for (std::size_t k = heads[row]; k < size; k = links[k])
      {
        const std::uint32_t *const of_cell =
          &patch.slots[k - k % (n * width) + k % width];
        for (std::size_t j = 0; j < n; ++j)
          if (const double entry = matrices[j * size + k]; entry != 0)
          {
            const std::uint32_t column = of_cell[j * width];
            if (std::exchange(last_rows[column], row) != row)
              columns.push_back(column);
            sums[column] += entry;
          }
      }
      std::sort(columns.begin(), columns.end());
      for (const std::uint32_t column : columns)
        rows.add(column, std::exchange(sums[column], 0));
      rows.end_row();
    }
    return rows;
  }
} // namespace ParaDiag::internal
