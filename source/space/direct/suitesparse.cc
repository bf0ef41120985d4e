// Elimination without pivoting on CHOLMOD's analysis where that is stable, and
// SuiteSparse's LU for the rest.

#include "space/direct/supernodal_factorization.h"

#include "base/parallel/process_state.h"
#include "base/parallel/threads.h"

#include <cholmod.h>

#include <new>
#include <optional>

namespace ParaDiag::internal
{
  namespace
  {
    /// CHOLMOD's settings and workspace, which no two threads may share.
    class Common : boost::noncopyable
    {
    public:
      Common()
      {
        cholmod_l_start(&common);
        common.print = 0;
        common.supernodal = CHOLMOD_SUPERNODAL;
        // Our kernels are bound by memory, so supernodes take in fewer zeros.
        for (std::size_t i = 0; i < std::size(common.nrelax); ++i)
        {
          common.nrelax[i] /= 2;
          common.zrelax[i] /= 2;
        }
      }
      ~Common()
      {
        cholmod_l_finish(&common);
      }

      cholmod_common *
      get()
      {
        return &common;
      }

    private:
      cholmod_common common{};
    };

    /// Frees CHOLMOD's symbolic factor.
    struct Free
    {
      void
      operator()(cholmod_factor *factor) const
      {
        cholmod_l_free_factor(&factor, Common().get());
      }
    };

    using Long = SuiteSparse_long;

    Supernodes
    supernodes_of(const cholmod_factor &factor)
    {
      const auto read =
        [](auto &list, const void *array, const std::size_t size)
      {
        list.assign(static_cast<const Long *>(array),
                    static_cast<const Long *>(array) + size);
      };
      Supernodes l;
      read(l.first_columns, factor.super, factor.nsuper + 1);
      read(l.row_starts, factor.pi, factor.nsuper + 1);
      read(l.value_starts, factor.px, factor.nsuper + 1);
      read(l.rows, factor.s, l.row_starts.back());
      read(l.permutation, factor.Perm, factor.n);
      l.share_out(available_threads());
      return l;
    }

    /// The most unknowns of a flat mesh that minimum degree orders at once.
    constexpr std::size_t largest_piece = 40000;

    /// Whether a graph is like that of a large 2D mesh: its widest level in a
    /// breadth-first search is near the root of its size.
    bool
    is_large_and_flat(const std::vector<Long> &starts,
                      const std::vector<Long> &neighbours)
    {
      const std::size_t n = starts.size() - 1;
      if (n <= largest_piece)
        return false;
      std::vector<bool> is_reached(n);
      std::vector<Long> reached;
      std::size_t widest = 0;
      for (std::size_t root = 0, next = 0; root < n; ++root)
      {
        if (is_reached[root])
          continue;
        is_reached[root] = true;
        reached.push_back(static_cast<Long>(root));
        while (next < reached.size())
        {
          const std::size_t end = reached.size();
          widest = std::max(widest, end - next);
          for (; next < end; ++next)
            for (Long k = starts[reached[next]]; k < starts[reached[next] + 1];
                 ++k)
              if (!is_reached[neighbours[k]])
              {
                is_reached[neighbours[k]] = true;
                reached.push_back(neighbours[k]);
              }
        }
      }
      // A band needs no cut, and a solid needs them all.
      const double shape =
        static_cast<double>(widest * widest) / static_cast<double>(n);
      return shape > 0.25 && shape < 64;
    }

    /// The analysis for a few cuts and minimum degree between them. The first
    /// cuts save most of the fill that a whole dissection would, in a third of
    /// its time, and give the threads equal shares. Null if that fails.
    cholmod_factor *
    dissected(cholmod_sparse &pattern, Common &common)
    {
      cholmod_common &settings = *common.get();
      const auto usual = settings.method[0];
      settings.nmethods = 1;
      settings.method[0].ordering = CHOLMOD_NESDIS;
      settings.method[0].nd_small = largest_piece;
      cholmod_factor *const factor = cholmod_l_analyze(&pattern, &settings);
      settings.nmethods = 0;
      settings.method[0] = usual;
      return factor;
    }

    /// The analysis for the order of @p factor, with each of the @p multipliers
    /// put off until half of its neighbours have been eliminated. Those give it
    /// a pivot, where it had a zero.
    cholmod_factor *
    with_late_multipliers(cholmod_sparse &pattern,
                          const cholmod_factor &factor,
                          const std::vector<Index> &multipliers,
                          Common &common)
    {
      const auto *const starts = static_cast<const Long *>(pattern.p);
      const auto *const neighbours = static_cast<const Long *>(pattern.i);
      const auto *const permutation = static_cast<const Long *>(factor.Perm);
      std::vector<Long> order(permutation, permutation + factor.n);
      std::vector<Long> places(factor.n);
      for (std::size_t k = 0; k < factor.n; ++k)
        places[order[k]] = 2 * static_cast<Long>(k);
      std::vector<Long> around;
      for (const Index i : multipliers)
      {
        around.clear();
        for (Long k = starts[i]; k < starts[i + 1]; ++k)
          around.push_back(places[neighbours[k]]);
        const auto middle =
          around.begin() + static_cast<std::ptrdiff_t>(around.size() / 2);
        std::nth_element(around.begin(), middle, around.end());
        places[i] = std::max(places[i], *middle + 1);
      }
      std::stable_sort(order.begin(), order.end(),
                       [&](const Long a, const Long b)
                       { return places[a] < places[b]; });
      cholmod_common &settings = *common.get();
      settings.nmethods = 1;
      settings.method[0].ordering = CHOLMOD_GIVEN;
      return cholmod_l_analyze_p(&pattern, order.data(), nullptr, 0, &settings);
    }

    /// Backend::suitesparse: our supernodal factorisation on CHOLMOD's
    /// ordering, or SuiteSparse's LU where that needs pivoting.
    class SuiteSparseSolver : public GenericSolver<SuiteSparseSolver>
    {
    public:
      explicit SuiteSparseSolver(const Pattern &entries)
        : entries(entries)
      {
        is_thread_safe = true;
        analyze();
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &values) const
      {
        if (supernodes)
          if (Factors<Number> factors = supernodes->factorize(values))
            return factors;

        return lu().factorize(values);
      }

    private:
      void
      analyze()
      {
        std::vector<Long> starts(entries.starts.begin(), entries.starts.end());
        std::vector<Long> indices(entries.columns.begin(),
                                  entries.columns.end());
        if (!entries.symmetric)
        {
          const SparseMatrix ones =
            as_matrix(entries, Values<double>(entries.columns.size(), 1.));
          const SparseRows both = ones.plus(1, ones.transposed()).local_rows();
          starts.assign(both.starts.begin(), both.starts.end());
          indices.assign(both.columns.begin(), both.columns.end());
        }

        // The rows as columns, which symmetry allows.
        cholmod_sparse pattern{};
        pattern.nrow = pattern.ncol = starts.size() - 1;
        pattern.nzmax = indices.size();
        pattern.p = starts.data();
        pattern.i = indices.data();
        pattern.stype = 1;
        pattern.itype = CHOLMOD_LONG;
        pattern.xtype = CHOLMOD_PATTERN;
        pattern.dtype = CHOLMOD_DOUBLE;
        pattern.sorted = pattern.packed = 1;

        Common common;
        std::unique_ptr<cholmod_factor, Free> symbolic;
        {
          const ProcessStateGuard guard;
          if (entries.solves == Solves::many &&
              is_large_and_flat(starts, indices))
            symbolic.reset(dissected(pattern, common));
          // CHOLMOD's own choice: AMD or, if that fills in much, METIS.
          if (!symbolic)
            symbolic.reset(cholmod_l_analyze(&pattern, common.get()));
          if (symbolic && !entries.multipliers.empty())
            symbolic.reset(with_late_multipliers(pattern, *symbolic,
                                                 entries.multipliers, common));
        }
        check_status("CHOLMOD", common.get()->status, CHOLMOD_OUT_OF_MEMORY);

        const auto *const permutation =
          static_cast<const Long *>(symbolic->Perm);
        const auto *const lengths =
          static_cast<const Long *>(symbolic->ColCount);
        ordering = {{permutation, permutation + symbolic->n},
                    static_cast<double>(
                      *std::max_element(lengths, lengths + symbolic->n)),
                    common.get()->lnz,
                    common.get()->fl};
        // Sized for LU, in case a shift needs it.
        factorization_bytes =
          static_cast<std::size_t>(20 * ordering.n_entries) +
          64 * starts.size();

        // The supernodes number the matrix's entries, though not their own, by
        // int.
        if (entries.starts.back() > std::numeric_limits<int>::max())
          return;
        supernodes.emplace(entries, supernodes_of(*symbolic));
        block_width = SupernodalSolve::block_width;
        if (const double density = ordering.n_operations / ordering.n_entries;
            density >= least_density)
          factorization_cost = least_cost + density / operations_per_solve;
      }

      const DirectSolver &
      lu() const
      {
        const std::lock_guard lock(lu_mutex);
        if (!lu_solver)
          lu_solver = make_suitesparse_lu_solver(entries, ordering);
        return *lu_solver;
      }

      /// A factorisation takes about as long as this many solves of a block,
      /// and one more for so many operations on each entry of the factor.
      static constexpr double least_cost = 8;
      static constexpr double operations_per_solve = 30;

      /// With fewer operations on each entry, as in 1D, a factorisation is too
      /// cheap to share.
      static constexpr double least_density = 40;

      const Pattern &entries;
      Ordering ordering;
      std::optional<SupernodalFactorization> supernodes;
      mutable std::mutex lu_mutex;
      mutable std::unique_ptr<DirectSolver> lu_solver;
    };
  } // namespace

  std::unique_ptr<DirectSolver>
  make_suitesparse_solver(const Pattern &entries)
  {
    return std::make_unique<SuiteSparseSolver>(entries);
  }
} // namespace ParaDiag::internal
