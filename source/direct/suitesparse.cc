// Elimination without pivoting on CHOLMOD's analysis where that is stable, and
// SuiteSparse's LU for the rest.

#include "direct/supernodal_factorization.h"

#include "linalg/dense.h"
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
        // LDL^T without pivoting would accept indefinite matrices, unstably.
        common.final_ll = 1;
        common.quick_return_if_not_posdef = 1;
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
      int
      status() const
      {
        return common.status;
      }

      /// Positive codes are warnings, which the callers look at themselves.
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
      void
      operator()(cholmod_dense *dense) const
      {
        cholmod_l_free_dense(&dense, Common().get());
      }
    };

    using Factor = std::unique_ptr<cholmod_factor, Free>;

    /// For factors too sparse to have dense blocks.
    class SimplicialCholesky : public Factorization<double>
    {
    public:
      explicit SimplicialCholesky(Factor factor)
        : factor(std::move(factor))
      {
      }

      void
      solve(const View x) const override
      {
        Matrix packed(x);
        cholmod_dense rhs{
          x.n_rows,     x.n_columns,      x.n_rows * x.n_columns,
          x.n_rows,     packed.column(0), nullptr,
          CHOLMOD_REAL, CHOLMOD_DOUBLE};
        Common common;
        const std::unique_ptr<cholmod_dense, Free> solution(
          cholmod_l_solve(CHOLMOD_A, factor.get(), &rhs, common.get()));
        common.check();
        copy({static_cast<const double *>(solution->x), x.n_rows, x.n_columns,
              solution->d},
             x);
      }

    private:
      const Factor factor;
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
        // The supernodes number the matrix's entries, though not their own, by
        // int.
        if (entries.starts.back() <= std::numeric_limits<int>::max())
          analyze();
        if (!supernodes && !symbolic)
          factorization_bytes = lu().factorization_bytes;
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &values) const
      {
        if (supernodes)
          if (Factors<Number> factors = supernodes->factorize(values))
            return factors;
        if constexpr (std::is_same_v<Number, double>)
          if (symbolic)
            if (Factor factor = cholesky(values))
              return std::make_unique<SimplicialCholesky>(std::move(factor));
        return lu().factorize(values);
      }

    private:
      void
      analyze()
      {
        if (entries.symmetric)
        {
          starts.assign(entries.starts.begin(), entries.starts.end());
          indices.assign(entries.columns.begin(), entries.columns.end());
        }
        else
        {
          const SparseMatrix ones =
            as_matrix(entries, Values<double>(entries.columns.size(), 1.));
          const SparseRows both = ones.plus(1, ones.transposed()).local_rows();
          starts.assign(both.starts.begin(), both.starts.end());
          indices.assign(both.columns.begin(), both.columns.end());
        }
        Common common;
        cholmod_sparse pattern = as_sparse(nullptr);
        {
          const std::lock_guard lock(ordering_mutex);
          symbolic.reset(cholmod_l_analyze(&pattern, common.get()));
        }
        common.check();

        // Sized for LU, in case a shift needs it.
        const double n_entries = common.get()->lnz;
        factorization_bytes =
          static_cast<std::size_t>(20 * n_entries) + 64 * starts.size();
        if (symbolic->is_super != 0)
        {
          supernodes.emplace(entries, supernodes_of(*symbolic));
          block_width = SupernodalSolve::block_width;
          factorization_cost =
            least_cost + common.get()->fl / n_entries / operations_per_solve;
        }
        if (supernodes || !entries.symmetric)
        {
          symbolic.reset();
          starts = std::vector<Long>();
          indices = std::vector<Long>();
        }
      }

      /// The rows as columns, which symmetry allows.
      cholmod_sparse
      as_sparse(const double *values) const
      {
        cholmod_sparse matrix{};
        matrix.nrow = matrix.ncol = starts.size() - 1;
        matrix.nzmax = indices.size();
        matrix.p = const_cast<Long *>(starts.data());
        matrix.i = const_cast<Long *>(indices.data());
        matrix.x = const_cast<double *>(values);
        matrix.stype = 1;
        matrix.itype = CHOLMOD_LONG;
        matrix.xtype = values != nullptr ? CHOLMOD_REAL : CHOLMOD_PATTERN;
        matrix.dtype = CHOLMOD_DOUBLE;
        matrix.sorted = matrix.packed = 1;
        return matrix;
      }

      /// Null if the matrix is not positive definite.
      Factor
      cholesky(const Values<double> &values) const
      {
        cholmod_sparse matrix = as_sparse(values.data());
        Common common;
        Factor factor(cholmod_l_copy_factor(symbolic.get(), common.get()));
        common.check();
        cholmod_l_factorize(&matrix, factor.get(), common.get());
        common.check();
        if (common.status() == CHOLMOD_NOT_POSDEF)
          return nullptr;
        return factor;
      }

      const DirectSolver &
      lu() const
      {
        const std::lock_guard lock(lu_mutex);
        if (!lu_solver)
          lu_solver = make_suitesparse_lu_solver(entries);
        return *lu_solver;
      }

      /// A factorisation takes about as long as this many solves of a block,
      /// and one more for so many operations on each entry of the factor.
      static constexpr double least_cost = 8;
      static constexpr double operations_per_solve = 30;

      const Pattern &entries;
      std::optional<SupernodalFactorization> supernodes;

      /// For a symmetric pattern without supernodes.
      std::vector<Long> starts, indices;
      Factor symbolic;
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
