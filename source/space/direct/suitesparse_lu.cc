// KLU where the factors stay sparse, UMFPACK where dense kernels pay.

#include "space/direct/direct_solver.h"

#include <klu.h>
#include <umfpack.h>

#include <array>
#include <new>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    using Long = SuiteSparse_long;

    template <typename Number>
    constexpr bool is_real = std::is_same_v<Number, double>;

    /// Both libraries take complex numbers as pairs.
    template <typename Number>
    double *
    as_reals(Number *x)
    {
      return reinterpret_cast<double *>(x);
    }

    /// Owns what a C function made, with the function that frees it.
    template <typename T>
    using Handle = std::unique_ptr<T, void (*)(T *)>;

    /// A sparsity pattern in compressed columns, as KLU and UMFPACK take it.
    struct Columns
    {
      explicit Columns(const Pattern &entries)
        : n(static_cast<Long>(entries.rows.local_size()))
        , starts(n + 1)
        , rows(entries.columns.size())
        , sources(rows.size())
      {
        for (const Index j : entries.columns)
          ++starts[j + 1];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        std::vector<Long> next = starts;
        for (Long i = 0; i < n; ++i)
          for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
          {
            const Long position = next[entries.columns[k]]++;
            rows[position] = i;
            sources[position] = k;
          }
      }

      Long n;
      std::vector<Long> starts, rows;

      /// Where each entry stands in the pattern by rows.
      std::vector<Index> sources;
    };

    /// KLU's settings and status.
    struct KluCommon : klu_l_common
    {
      KluCommon()
        : klu_l_common()
      {
        klu_l_defaults(this);
        btf = 0;
        tol = 0.01;
      }

      void
      check() const
      {
        check_status("KLU", status, KLU_OUT_OF_MEMORY);
      }
    };

    /// KLU's factors; null if the matrix is singular.
    template <typename Number>
    Factors<Number>
    klu_factors(klu_l_symbolic *symbolic, Columns &pattern, Number *values)
    {
      KluCommon common;
      Handle<klu_l_numeric> numeric(
        (is_real<Number> ? klu_l_factor : klu_zl_factor)(
          pattern.starts.data(), pattern.rows.data(), as_reals(values),
          symbolic, &common),
        [](klu_l_numeric *factors)
        {
          KluCommon status;
          (is_real<Number> ? klu_l_free_numeric : klu_zl_free_numeric)(&factors,
                                                                       &status);
        });
      common.check();
      if (!numeric)
        return nullptr;

      // A solve works inside the numeric object, so threads take turns.
      return solver_from<Number>(
        [symbolic, numeric = std::move(numeric),
         mutex = std::make_unique<std::mutex>()](const Block<Number> x)
        {
          KluCommon status;
          const std::lock_guard lock(*mutex);
          (is_real<Number> ? klu_l_solve : klu_zl_solve)(
            symbolic, numeric.get(), static_cast<Long>(x.stride),
            static_cast<Long>(x.n_columns), as_reals(x.data), &status);
          status.check();
        });
    }

    void
    check_umfpack(const Long status)
    {
      check_status("UMFPACK", status, UMFPACK_ERROR_out_of_memory);
    }

    const double *
    umfpack_control()
    {
      static const auto control = []
      {
        std::array<double, UMFPACK_CONTROL> values{};
        umfpack_dl_defaults(values.data());
        // Finite-element patterns are symmetric or nearly so.
        values[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_SYMMETRIC;
        // Ordering here would call METIS, perhaps beside a user's callback.
        values[UMFPACK_ORDERING] = UMFPACK_ORDERING_USER;
        values[UMFPACK_SINGLETONS] = 0;
        // Refinement would triple the cost of a solve; stricter pivoting stands
        // in for it.
        values[UMFPACK_IRSTEP] = 0;
        values[UMFPACK_SYM_PIVOT_TOLERANCE] = 0.01;
        return values;
      }();
      return control.data();
    }

    /// UMFPACK's callback, which hands it an Ordering.
    int
    give_ordering(const Long n,
                  Long /*n_columns*/,
                  Long /*symmetric*/,
                  Long * /*starts*/,
                  Long * /*rows*/,
                  Long *const permutation,
                  void *const given,
                  double *const figures)
    {
      const Ordering &ordering = *static_cast<const Ordering *>(given);
      if (n != static_cast<Long>(ordering.permutation.size()))
        return 0;
      std::copy_n(ordering.permutation.begin(), n, permutation);
      figures[0] = ordering.longest_column;
      figures[1] = ordering.n_entries;
      figures[2] = ordering.n_operations;
      return 1;
    }

    template <typename Number>
    Handle<void>
    umfpack_analyze(const Columns &p, Ordering ordering)
    {
      void *symbolic = nullptr;
      check_umfpack(
        is_real<Number> ?
          umfpack_dl_fsymbolic(p.n, p.n, p.starts.data(), p.rows.data(),
                               nullptr, give_ordering, &ordering, &symbolic,
                               umfpack_control(), nullptr) :
          umfpack_zl_fsymbolic(p.n, p.n, p.starts.data(), p.rows.data(),
                               nullptr, nullptr, give_ordering, &ordering,
                               &symbolic, umfpack_control(), nullptr));
      return {symbolic, [](void *object)
              {
                (is_real<Number> ? umfpack_dl_free_symbolic :
                                   umfpack_zl_free_symbolic)(&object);
              }};
    }

    /// UMFPACK's factors; null if the matrix is singular.
    template <typename Number>
    Factors<Number>
    umfpack_factors(void *symbolic, const Columns &p, Number *values)
    {
      void *factors = nullptr;
      const Long status =
        is_real<Number> ?
          umfpack_dl_numeric(p.starts.data(), p.rows.data(), as_reals(values),
                             symbolic, &factors, umfpack_control(), nullptr) :
          umfpack_zl_numeric(p.starts.data(), p.rows.data(), as_reals(values),
                             nullptr, symbolic, &factors, umfpack_control(),
                             nullptr);
      Handle<void> numeric(factors,
                           [](void *object)
                           {
                             (is_real<Number> ?
                                umfpack_dl_free_numeric :
                                umfpack_zl_free_numeric)(&object);
                           });
      check_umfpack(status);
      if (status == UMFPACK_WARNING_singular_matrix)
        return nullptr;
      return solver_from<Number>(
        [numeric = std::move(numeric)](const Block<Number> x)
        {
          std::vector<Number> rhs(x.n_rows);
          for (std::size_t j = 0; j < x.n_columns; ++j)
          {
            std::copy_n(x.column(j), x.n_rows, rhs.data());
            double *const solution = as_reals(x.column(j));
            check_umfpack(
              is_real<Number> ?
                umfpack_dl_solve(UMFPACK_A, nullptr, nullptr, nullptr, solution,
                                 as_reals(rhs.data()), numeric.get(),
                                 umfpack_control(), nullptr) :
                umfpack_zl_solve(UMFPACK_A, nullptr, nullptr, nullptr, nullptr,
                                 solution, nullptr, as_reals(rhs.data()),
                                 nullptr, numeric.get(), umfpack_control(),
                                 nullptr));
          }
        });
    }

    /// Sparse LU with pivoting: KLU for very sparse factors, else UMFPACK.
    class LuSolver : public GenericSolver<LuSolver>
    {
    public:
      LuSolver(const Pattern &entries, Ordering ordering)
        : pattern(entries)
        , ordering(std::move(ordering))
      {
        KluCommon common;
        klu_symbolic.reset(klu_l_analyze(pattern.n, pattern.starts.data(),
                                         pattern.rows.data(), &common));
        common.check();
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &by_rows) const
      {
        std::vector<Number> values(pattern.sources.size());
        for (std::size_t k = 0; k < values.size(); ++k)
          values[k] = by_rows[pattern.sources[k]];

        constexpr double dense_kernels_pay = 100; // flops for each entry of L
        if (klu_symbolic->est_flops < dense_kernels_pay * klu_symbolic->lnz)
          return klu_factors(klu_symbolic.get(), pattern, values.data());
        return umfpack_factors(umfpack_symbolic<Number>(), pattern,
                               values.data());
      }

    private:
      template <typename Number>
      void *
      umfpack_symbolic() const
      {
        const std::lock_guard lock(analysis_mutex);
        Handle<void> &symbolic =
          is_real<Number> ? real_symbolic : complex_symbolic;
        if (!symbolic)
          symbolic = umfpack_analyze<Number>(pattern, ordering);
        return symbolic.get();
      }

      /// Mutable because KLU's prototypes lack const.
      mutable Columns pattern;
      const Ordering ordering;

      Handle<klu_l_symbolic> klu_symbolic{nullptr, [](klu_l_symbolic *symbolic)
                                          {
                                            KluCommon common;
                                            klu_l_free_symbolic(&symbolic,
                                                                &common);
                                          }};
      mutable std::mutex analysis_mutex;
      mutable Handle<void> real_symbolic{nullptr, nullptr};
      mutable Handle<void> complex_symbolic{nullptr, nullptr};
    };
  } // namespace

  std::unique_ptr<DirectSolver>
  make_suitesparse_lu_solver(const Pattern &entries, Ordering ordering)
  {
    return std::make_unique<LuSolver>(entries, std::move(ordering));
  }
} // namespace ParaDiag::internal
