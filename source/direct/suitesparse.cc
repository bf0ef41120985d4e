// Cholesky on CHOLMOD's analysis for symmetric matrices that allow it, LU for
// the rest.

#include "direct/complex_cholesky.h"

#include "linalg/dense.h"
#include "parallel/threads.h"

#include <cholmod.h>

#include <new>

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
        cholmod_start(&common);
        common.print = 0;
        // LDL^T without pivoting would accept indefinite matrices, unstably.
        common.final_ll = 1;
        common.quick_return_if_not_posdef = 1;
      }
      ~Common()
      {
        cholmod_finish(&common);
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
        cholmod_free_factor(&factor, Common().get());
      }
      void
      operator()(cholmod_dense *dense) const
      {
        cholmod_free_dense(&dense, Common().get());
      }
    };

    using Factor = std::unique_ptr<cholmod_factor, Free>;

    class Cholesky : public Factorization<double>
    {
    public:
      /// Without @p supernodes, the factor is simplicial and CHOLMOD solves.
      Cholesky(Factor factor, const SupernodalSolve *supernodes)
        : factor(std::move(factor))
        , supernodes(supernodes)
      {
      }

      void
      solve(const View x) const override
      {
        if (supernodes != nullptr)
        {
          supernodes->solve(static_cast<const double *>(factor->x), x);
          return;
        }
        Matrix packed(x);
        cholmod_dense rhs{
          x.n_rows,     x.n_columns,      x.n_rows * x.n_columns,
          x.n_rows,     packed.column(0), nullptr,
          CHOLMOD_REAL, CHOLMOD_DOUBLE};
        Common common;
        const std::unique_ptr<cholmod_dense, Free> solution(
          cholmod_solve(CHOLMOD_A, factor.get(), &rhs, common.get()));
        common.check();
        copy({static_cast<const double *>(solution->x), x.n_rows, x.n_columns,
              solution->d},
             x);
      }

    private:
      const Factor factor;
      const SupernodalSolve *const supernodes;
    };

    class SuiteSparseSolver : public DirectSolver
    {
    public:
      explicit SuiteSparseSolver(const Pattern &entries)
        : entries(entries)
      {
        is_thread_safe = true;
        // Indices of type int make the solves faster; LU takes what is too
        // large for them.
        if (entries.symmetric &&
            entries.starts.back() <= std::numeric_limits<int>::max())
          analyze();

        // Sized for LU, in case a shift needs it.
        factorization_bytes =
          symbolic ? static_cast<std::size_t>(20 * n_factor_entries) +
                       64 * starts.size() :
                     lu().factorization_bytes;
      }

      Factors<double>
      factorize(const Values<double> &values) const override
      {
        if (symbolic)
          if (Factor factor = cholesky(values))
            return std::make_unique<Cholesky>(std::move(factor),
                                              supernodes.get());
        return lu().factorize(values);
      }

      Factors<Complex>
      factorize(const Values<Complex> &values) const override
      {
        if (supernodes)
        {
          std::call_once(first_complex_shift,
                         [&]
                         {
                           complex_cholesky = std::make_unique<ComplexCholesky>(
                             entries, structure());
                         });
          if (auto factor = complex_cholesky->factorize(values))
            return factor;
        }
        return lu().factorize(values);
      }

    private:
      void
      analyze()
      {
        starts.assign(entries.starts.begin(), entries.starts.end());
        indices.assign(entries.columns.begin(), entries.columns.end());

        Common common;
        cholmod_sparse pattern = as_sparse(nullptr);
        const std::lock_guard lock(ordering_mutex);
        symbolic.reset(cholmod_analyze(&pattern, common.get()));
        if (common.status() != CHOLMOD_TOO_LARGE)
          common.check();
        n_factor_entries = common.get()->lnz;
        work_per_entry = common.get()->fl / n_factor_entries;
        if (symbolic && symbolic->is_super != 0)
          supernodes =
            std::make_unique<SupernodalSolve>(structure(), available_threads());
      }

      Supernodes
      structure() const
      {
        const auto ints = [](const void *array)
        { return static_cast<const int *>(array); };
        return {symbolic->nsuper,   ints(symbolic->super),
                ints(symbolic->pi), ints(symbolic->px),
                ints(symbolic->s),  ints(symbolic->Perm)};
      }

      /// The rows as columns, which symmetry allows.
      cholmod_sparse
      as_sparse(const double *values) const
      {
        cholmod_sparse matrix{};
        matrix.nrow = matrix.ncol = starts.size() - 1;
        matrix.nzmax = indices.size();
        matrix.p = const_cast<int *>(starts.data());
        matrix.i = const_cast<int *>(indices.data());
        matrix.x = const_cast<double *>(values);
        matrix.stype = 1;
        matrix.itype = CHOLMOD_INT;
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
        Factor factor(cholmod_copy_factor(symbolic.get(), common.get()));
        common.check();
        {
          const SerialOpenMP serial;
          const auto blas = work_per_entry > large_supernodes ?
                              std::make_unique<ThreadedBlas>() :
                              nullptr;
          cholmod_factorize(&matrix, factor.get(), common.get());
        }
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

      /// The mean length of the factor's columns above which threads pay in
      /// BLAS.
      static constexpr double large_supernodes = 400;

      const Pattern &entries;
      std::vector<int> starts, indices;
      Factor symbolic;
      std::unique_ptr<SupernodalSolve> supernodes;
      double n_factor_entries = 0;
      double work_per_entry = 0;
      mutable std::once_flag first_complex_shift;
      mutable std::unique_ptr<ComplexCholesky> complex_cholesky;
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
