#include "problem/unknowns/elimination.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

#include <array>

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

    /// The part of @p matrix off its diagonal, with all entries one.
    SparseMatrix
    links_of(const SparseMatrix &matrix)
    {
      const Partition &rows = matrix.row_partition();
      SparseRows entries = matrix.local_rows();
      for (std::size_t i = 0; i < entries.n_rows(); ++i)
        for (std::size_t k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
          entries.values[k] =
            entries.columns[k] == rows.first() + static_cast<Index>(i) ? 0 : 1;
      return {rows, rows, std::move(entries)};
    }

    enum class RowKind
    {
      empty,
      diagonal,
      coupled
    };

    /// Which rows of a matrix have entries off the diagonal, as evidence of
    /// whether the user has applied the constraints to it.
    struct Coupling
    {
      Coupling(const SparseMatrix &matrix,
               const SparseMatrix &masters,
               const std::vector<bool> &is_free)
        : matrix(matrix)
      {
        const Partition &rows = matrix.row_partition();

        Matrix coupled(rows.local_size(), 1);
        double balance = 0;
        for (std::size_t i = 0; i < rows.local_size(); ++i)
        {
          const std::size_t length = matrix.row_length(i);
          const bool is_diagonal =
            length == 1 && matrix.column(matrix.start(i)) ==
                             rows.first() + static_cast<Index>(i);
          kind.push_back(length == 0 ? RowKind::empty :
                         is_diagonal ? RowKind::diagonal :
                                       RowKind::coupled);
          coupled(i, 0) = kind[i] == RowKind::coupled ? 1 : 0;
          if (is_free[i] && length > 0)
            balance += 2 * coupled(i, 0) - 1;
        }
        const Communicator &space = rows.communicator();
        is_usual = space.sum(balance) > 0;
        is_present = space.max(max_norm(coupled)) > 0;

        // Condensing moves a row's neighbours to its masters.
        Matrix coupled_masters(rows.local_size(), 1);
        masters.add_to(1, coupled, coupled_masters);
        for (std::size_t i = 0; i < rows.local_size(); ++i)
          if (masters.row_length(i) > 0)
          {
            looks_condensed =
              looks_condensed ||
              (kind[i] == RowKind::diagonal && coupled_masters(i, 0) > 0);
            looks_raw = looks_raw || kind[i] == RowKind::coupled;
          }
        looks_condensed = !space.all(!looks_condensed);
        looks_raw = !space.all(!looks_raw);
      }

      const SparseMatrix &matrix;
      std::vector<RowKind> kind;

      /// Whether most rows are coupled, unlike those of a lumped matrix, and
      /// whether any are.
      bool is_usual = false;
      bool is_present = false;

      /// Neither holds for a matrix that is diagonal around all its
      /// constraints.
      bool looks_condensed = false;
      bool looks_raw = false;
    };

    /// Whether the masters in @p condensed have taken over any of the
    /// neighbours that their constrained rows have in the matrix @p raw.
    bool
    has_taken_neighbours(const SparseMatrix &condensed,
                         const SparseMatrix &raw,
                         const SparseMatrix &masters)
    {
      const SparseMatrix inherited = masters.times(condensed);

      bool has_neighbours = false;
      bool has_taken_over = false;
      for (std::size_t i = 0; i < raw.row_partition().local_size(); ++i)
        for (std::size_t k = raw.start(i);
             k < raw.start(i + 1) && masters.row_length(i) > 0; ++k)
          if (const Index j = raw.column(k);
              j != raw.row_partition().first() + static_cast<Index>(i) &&
              masters.entry(i, j) == 0)
          {
            has_neighbours = true;
            has_taken_over = has_taken_over || inherited.entry(i, j) != 0;
          }
      const Communicator &space = raw.row_partition().communicator();
      const bool none_taken_over = space.all(!has_taken_over);
      return space.all(!has_neighbours) || !none_taken_over;
    }

    void
    refuse_diagonal_ties(const bool conflicts,
                         const Coupling &own,
                         const SparseMatrix &masters,
                         const char *name)
    {
      const Partition &rows = masters.row_partition();
      rows.communicator().together(
        [&]
        {
          for (std::size_t i = 0; i < rows.local_size() && conflicts; ++i)
            if (own.kind[i] == RowKind::diagonal && masters.row_length(i) > 0)
              throw InvalidInput(text(
                "The constrained row ", rows.label(i), " of the ", name,
                " matrix has only its diagonal entry, and the other entries "
                "leave open whether that is a placeholder of condensing. "
                "Set data.matrices to Matrices::raw or Matrices::condensed. If "
                "only a part is condensed, take raw and set those constrained "
                "rows to zero."));
        });
    }

    /// Throws unless the entries tell one story.
    void
    check_evidence(const std::array<Coupling, 2> &couplings,
                   const SparseMatrix &masters)
    {
      for (const std::size_t which : {0, 1})
      {
        const Coupling &own = couplings[which];
        const Coupling &other = couplings[1 - which];
        const bool is_unexplained =
          own.looks_condensed && other.looks_raw &&
          !has_taken_neighbours(own.matrix, other.matrix, masters);
        // A lumped mass matrix may say that it is condensed by empty rows.
        const bool other_is_silent = !other.looks_raw &&
                                     !other.looks_condensed &&
                                     (other.is_present || which == 0);
        const bool conflicts =
          own.looks_condensed ?
            own.looks_raw || is_unexplained || other_is_silent :
            other.looks_condensed;
        refuse_diagonal_ties(conflicts, own, masters,
                             which == 0 ? "mass" : "stiffness");
      }
    }
  } // namespace

  EliminatedRows::EliminatedRows(const RawMatrices &raw,
                                 const std::vector<bool> &is_free,
                                 const Matrices declared)
    : is_cut_off(is_free.size())
  {
    const std::vector<const SparseMatrix *> all = raw.all();
    is_placeholder.assign(all.size(), is_cut_off);
    if (declared == Matrices::raw)
      return;

    const SparseMatrix masters = masters_of(raw);
    const std::array<Coupling, 2> couplings{
      Coupling(raw.matrices[mass_term], masters, is_free),
      Coupling(raw.matrices[stiffness_term], masters, is_free)};
    if (declared == Matrices::detect)
      check_evidence(couplings, masters);

    const auto constraint_of = raw.constraints_by_row();
    std::array<bool, 2> is_condensed{};
    for (const std::size_t which : {0, 1})
    {
      const Coupling &own = couplings[which];
      const Coupling &other = couplings[1 - which];
      is_condensed[which] =
        declared == Matrices::condensed || own.looks_condensed;
      std::vector<std::size_t> suspects;
      for (std::size_t i = 0; i < is_free.size(); ++i)
        if (masters.row_length(i) > 0)
          is_placeholder[which][i] =
            declared == Matrices::condensed ||
            (own.looks_condensed && own.kind[i] == RowKind::diagonal);
        else if (!is_free[i] && own.kind[i] == RowKind::diagonal &&
                 (own.is_usual ||
                  (own.is_present && other.kind[i] != RowKind::coupled)))
          suspects.push_back(i);

      // A value travels along its column, whatever has become of its row.
      if (!raw.rows.communicator().all(suspects.empty()))
      {
        const SparseMatrix columns = links_of(own.matrix).transposed();
        for (const std::size_t i : suspects)
          is_cut_off[i] = is_cut_off[i] || columns.row_length(i) == 0;
      }
      for (std::size_t i = 0; i < is_free.size(); ++i)
        if (is_placeholder[which][i] ||
            (declared == Matrices::condensed && constraint_of[i] != nullptr))
          is_cut_off[i] = true;
    }
    finding = is_condensed[0] == is_condensed[1] ?
                (is_condensed[0] ? "condensed" : "raw") :
              is_condensed[0] ? "mass condensed, stiffness raw" :
                                "mass raw, stiffness condensed";

    // Further matrices are too sparse to tell, so they follow the first two. A
    // stiffness matrix that is zero has no say.
    const bool is_silent = raw.rows.communicator().all(
      raw.matrices[stiffness_term].values().empty());
    const bool agree = is_condensed[0] == is_condensed[1] || is_silent;
    for (std::size_t term = damping_term; term < all.size(); ++term)
    {
      const Coupling further(*all[term], masters, is_free);
      const bool conflicts =
        declared == Matrices::detect &&
        (!agree ||
         (is_condensed[0] ? further.looks_raw : further.looks_condensed));
      refuse_diagonal_ties(conflicts, further, masters,
                           term < raw.matrices.size() ? "damping" :
                                                        "added stiffness");
      for (std::size_t i = 0; i < is_free.size() && agree && is_condensed[0];
           ++i)
        is_placeholder[term][i] =
          masters.row_length(i) > 0 && (declared == Matrices::condensed ||
                                        further.kind[i] == RowKind::diagonal);
    }
  }
} // namespace ParaDiag::internal
