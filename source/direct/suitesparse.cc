// Elimination without pivoting on CHOLMOD's analysis where that is stable, and
// SuiteSparse's LU for the rest.

#include "direct/supernodal_factorization.h"

#include "parallel/process_state.h"
#include "parallel/threads.h"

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

      /// Throws on an error; positive codes are warnings.
      void
      check() const
      {
        if (common.status == CHOLMOD_OUT_OF_MEMORY)
          throw std::bad_alloc();
        if (common.status < CHOLMOD_OK)
          throw std::runtime_error(
            text("CHOLMOD failed with status ", common.status, "."));
      }

    private:
      cholmod_common common{};
    };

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
          symbolic.reset(cholmod_l_analyze(&pattern, common.get()));
        }
        common.check();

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
