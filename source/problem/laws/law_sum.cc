#include "problem/laws/law_sum.h"

#include "base/parallel/threads.h"
#include "problem/laws/cell_kernels.h"
#include "problem/laws/law_derivative.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The patches times the columns that are worth waking a thread for.
    constexpr std::size_t patches_per_task = 4;

    /// Raises the entry of each component in @p sizes to its largest magnitude
    /// in the @p patch.
    void
    include_sizes(const Patch &patch,
                  const double *const by_slots,
                  double *const sizes)
    {
      const std::vector<std::size_t> &starts = patch.shapes->component_starts;
      const std::uint32_t *slot = patch.slots.data();
      for (std::size_t pack = 0; pack < patch.n_packs; ++pack)
        for (std::size_t c = 0; c + 1 < starts.size(); ++c)
          for (std::size_t k = (starts[c + 1] - starts[c]) * PointBatch::width;
               k > 0; --k)
            sizes[c] = std::max(sizes[c], std::abs(by_slots[*slot++]));
    }
  } // namespace

  LawSum::LawSum(const std::vector<std::shared_ptr<const LawTerm>> &laws,
                 const DofMap &dofs)
    : laws(laws)
    , space(dofs.rows().communicator())
  {
    SparseRows picks;
    for (const std::shared_ptr<const LawTerm> &law : laws)
    {
      for (const Patch &patch : law->tables->patches)
        parts.push_back({*law, patch, picks.n_rows() + patch.first_slot});
      for (const Index i : law->tables->unknowns)
      {
        picks.add(i, 1);
        picks.end_row();
      }
    }
    dofs.rows().renumber(picks);
    const Partition slots(space, picks.n_rows());
    to_slots = {slots, dofs.rows(), std::move(picks)};
    from_free = to_slots.times(dofs.prolongation);
    from_slots = dofs.restriction.times(to_slots.transposed());
  }

  bool
  LawSum::is_scalar() const
  {
    return std::all_of(laws.begin(), laws.end(),
                       [](const auto &law)
                       { return law->tables->form.n_components == 1; });
  }

  bool
  LawSum::is_symmetric() const
  {
    return is_scalar() &&
           std::all_of(laws.begin(), laws.end(),
                       [](const auto &law)
                       { return law->tables->form.n_shape_parts() == 1; });
  }

  Matrix
  LawSum::integrals(const std::vector<double> &times,
                    const ConstView u_by_slots) const
  {
    Matrix y(u_by_slots.n_rows, times.size(), Pages::recycled);
    const auto take = [&](const std::size_t first, const std::size_t count)
    {
      for (std::size_t k = first; k < first + count; ++k)
      {
        const auto &[law, patch, first_slot] = parts[k];
        const LawForm &form = law.tables->form;
        Matrix by_cells(patch.slots.size(), 1, Pages::recycled);
        Matrix arguments(patch.weights.size(), form.n_arguments(),
                         Pages::recycled);
        Matrix results(patch.weights.size(), form.n_results(), Pages::recycled);
        for (std::size_t j = 0; j < times.size(); ++j)
        {
          gather_cells(patch, u_by_slots.column(j) + first_slot,
                       by_cells.column(0));
          interpolate(form, patch, by_cells.column(0), arguments.column(0));
          law.apply(patch.batch(times[j]), arguments.column(0),
                    results.column(0));
          integrate(form, patch, results.column(0), by_cells.column(0));
          sum_cells(patch, by_cells.column(0), y.column(j) + first_slot);
        }
      }
    };
    space.together(
      [&]
      {
        for_pieces(parts.size(),
                   1 + (patches_per_task - 1) /
                         std::max<std::size_t>(times.size(), 1),
                   take);
      });
    return y;
  }

  SparseMatrix
  LawSum::slot_jacobian(const double t, const ConstView by_slots) const
  {
    std::map<const LawTerm *, Matrix> sizes;
    for (const std::shared_ptr<const LawTerm> &law : laws)
    {
      Matrix &own = sizes[law.get()] =
        Matrix(law->tables->form.n_components, 1);
      for (const Part &part : parts)
        if (&part.law == law.get())
          include_sizes(part.patch, by_slots.column(0) + part.first_slot,
                        own.column(0));
      space.max(own);
    }

    std::vector<SparseRows> blocks(parts.size());
    const auto differentiate = [&](const std::size_t k)
    {
      const auto &[law, patch, first_slot] = parts[k];
      blocks[k] = LawDerivative(law, patch, t, by_slots.column(0) + first_slot,
                                sizes.at(&law).column(0))
                    .matrix();
    };
    space.together([&] { parallel_for(parts.size(), differentiate); });

    const Partition &slots = to_slots.row_partition();
    SparseRows all;
    for (const SparseRows &block : blocks)
    {
      const Index first = slots.first() + static_cast<Index>(all.n_rows());
      for (std::size_t i = 1; i <= block.n_rows(); ++i)
        all.starts.push_back(all.values.size() + block.starts[i]);
      for (const Index j : block.columns)
        all.columns.push_back(first + j);
      all.values.insert(all.values.end(), block.values.begin(),
                        block.values.end());
    }
    return {slots, slots, std::move(all)};
  }

  SparseMatrix
  LawSum::jacobian(const double t, const ConstView u) const
  {
    return from_slots.times(
      slot_jacobian(t, to_slots.product(u)).times(from_free));
  }
} // namespace ParaDiag::internal
