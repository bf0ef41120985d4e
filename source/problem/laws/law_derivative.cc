#include "problem/laws/law_derivative.h"

#include "base/linalg/dense.h"
#include "problem/laws/cell_kernels.h"
#include "problem/laws/law_differences.h"

namespace ParaDiag::internal
{
  LawDerivative::LawDerivative(const LawTerm &law,
                               const Patch &patch,
                               const double t,
                               const double *const by_slots,
                               const double *const sizes)
    : form(law.tables->form)
    , patch(patch)
  {
    differentiate(
      law, patch, t, by_slots, sizes,
      [this](const std::size_t argument, const std::vector<double> &slopes)
      { include(argument, slopes); });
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
      if (max_norm(as_column(values)) > 0)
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
