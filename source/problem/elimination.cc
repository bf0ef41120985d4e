#include "problem/elimination.h"

#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Row i has a one for each unknown that the constraint of i refers to.
    SparseMatrix
    masters_of(const RawMatrices &raw)
    {
      SparseRows entries;
      for (const Constraint *constraint : raw.constraints_by_row())
      {
        if (constraint != nullptr)
          for (const auto &entry : constraint->entries)
            entries.add(entry.first, 1);
        entries.end_row();
      }
      return {raw.rows, raw.rows, std::move(entries)};
    }

    /// Which rows of a matrix reach other unknowns.
    struct Coupling
    {
      Coupling(const SparseMatrix &matrix,
               const SparseMatrix &masters,
               const std::vector<bool> &is_free)
      {
        const Partition &rows = matrix.row_partition();
        const SparseRows &entries = matrix.local_rows();
        Matrix coupled(rows.local_size(), 1);
        double balance = 0;
        for (std::size_t i = 0; i < entries.n_rows(); ++i)
        {
          const std::size_t length = entries.starts[i + 1] - entries.starts[i];
          is_diagonal.push_back(length == 1 &&
                                entries.columns[entries.starts[i]] ==
                                  rows.first() + static_cast<Index>(i));
          is_coupled.push_back(length > 0 && !is_diagonal[i]);
          coupled(i, 0) = is_coupled[i] ? 1 : 0;
          if (is_free[i] && length > 0)
            balance += is_coupled[i] ? 1 : -1;
        }
        const Communicator &space = rows.communicator();
        is_usual = space.sum(balance) > 0;
        is_present = !space.all(entries.columns.size() <= entries.n_rows());

        // Condensing moves a row's neighbours to its masters.
        Matrix coupled_masters(rows.local_size(), 1);
        masters.add_to(1, coupled, coupled_masters);
        bool has_moved = false;
        for (std::size_t i = 0; i < entries.n_rows(); ++i)
          has_moved =
            has_moved || (is_diagonal[i] && coupled_masters(i, 0) > 0);
        is_condensed = !space.all(!has_moved);
      }

      /// An empty row is neither.
      std::vector<bool> is_diagonal, is_coupled;

      /// Whether most rows are coupled, unlike those of a lumped matrix, and
      /// whether any are.
      bool is_usual = false;
      bool is_present = false;

      /// False also for a matrix that is diagonal around all its constraints.
      bool is_condensed = false;
    };
  } // namespace

  Elimination::Elimination(const RawMatrices &raw,
                           const std::vector<bool> &is_free)
  {
    const SparseMatrix masters = masters_of(raw);
    const std::array<Coupling, 2> couplings{
      Coupling(raw.mass, masters, is_free),
      Coupling(raw.stiffness, masters, is_free)};
    const std::vector<std::size_t> &starts = masters.local_rows().starts;
    is_cut_off.resize(raw.rows.local_size());

    const auto classify = [&](const std::size_t which, const std::size_t i)
    {
      const Coupling &own = couplings[which];
      const Coupling &other = couplings[1 - which];
      const bool has_masters = starts[i + 1] > starts[i];
      const bool may_be_placeholder = has_masters && own.is_diagonal[i];
      if (may_be_placeholder && !own.is_condensed && other.is_condensed)
        throw InvalidInput(text(
          "One matrix is condensed, but the ",
          which == 0 ? "mass" : "stiffness",
          " matrix is diagonal around the constrained row ",
          raw.rows.first() + i,
          ", so its entry there may or may not be a placeholder. Pass both "
          "matrices uncondensed or, if this one is condensed too, set its "
          "constrained rows to zero."));
      is_placeholder[which].push_back(may_be_placeholder && own.is_condensed);
      if (has_masters ?
            is_placeholder[which][i] :
            own.is_diagonal[i] &&
              (own.is_usual || (own.is_present && !other.is_coupled[i])))
        is_cut_off[i] = true;
    };
    raw.rows.communicator().together(
      [&]
      {
        for (const std::size_t which : {0, 1})
          for (std::size_t i = 0; i < is_cut_off.size(); ++i)
            classify(which, i);
      });
  }
} // namespace ParaDiag::internal
