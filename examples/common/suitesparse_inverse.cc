// The solvers of the baseline, tuned for speed.

#include "common/linear_solver.h"

#include <cholmod.h>
#include <dlfcn.h>
#include <umfpack.h>

#include <array>
#include <numeric>

namespace Examples
{
  namespace
  {
    /// The non-zero entries, by columns.
    struct Columns
    {
      explicit Columns(const SparseMatrix &matrix)
        : n(static_cast<int>(matrix.m()))
        , starts(n + 2)
      {
        for (const auto &entry : matrix)
          starts[entry.column() + 2] += entry.value() != 0 ? 1 : 0;
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        rows.resize(starts.back());
        values.resize(starts.back());
        for (const auto &entry : matrix)
          if (entry.value() != 0)
          {
            const int k = starts[entry.column() + 1]++;
            rows[k] = static_cast<int>(entry.row());
            values[k] = entry.value();
          }
      }

      int n;
      std::vector<int> starts, rows;
      std::vector<double> values;
    };

    /// CHOLMOD opens OpenMP regions of four threads, which only slow it down on
    /// fewer cores. An OpenBLAS that uses OpenMP would wait for ever without
    /// them.
    void
    disable_openmp()
    {
      constexpr int with_openmp = 2;
      if (const auto build = reinterpret_cast<int (*)()>(
            dlsym(RTLD_DEFAULT, "openblas_get_parallel"));
          build != nullptr && build() == with_openmp)
        return;
      if (const auto set = reinterpret_cast<void (*)(int)>(
            dlsym(RTLD_DEFAULT, "omp_set_max_active_levels")))
        set(0);
    }

    class Cholmod : public LinearSolver::Inverse
    {
    public:
      Cholmod()
      {
        cholmod_start(&common);
      }

      ~Cholmod() override
      {
        for (cholmod_dense **dense : {&solution, &workspace, &extra_workspace})
          cholmod_free_dense(dense, &common);
        cholmod_free_factor(&factor, &common);
        cholmod_free_factor(&analysis, &common);
        cholmod_finish(&common);
      }
      Cholmod(const Cholmod &) = delete;
      Cholmod &
      operator=(const Cholmod &) = delete;

      void
      factorize(Columns a, const unsigned int n_solves, const Cholmod *sibling)
      {
        disable_openmp();
        // Nested dissection takes as long as some 30 solves, and shortens each
        // by a tenth.
        common.nmethods = n_solves > 300 ? 3 : 0;
        const auto n = static_cast<std::size_t>(a.n);
        cholmod_sparse matrix{n,
                              n,
                              a.rows.size(),
                              a.starts.data(),
                              a.rows.data(),
                              nullptr,
                              a.values.data(),
                              nullptr,
                              1,
                              CHOLMOD_INT,
                              CHOLMOD_REAL,
                              CHOLMOD_DOUBLE,
                              1,
                              1};
        analysis = sibling != nullptr ?
                     cholmod_copy_factor(sibling->analysis, &common) :
                     cholmod_analyze(&matrix, &common);
        has_small_supernodes = sibling != nullptr ?
                                 sibling->has_small_supernodes :
                                 common.fl < 80 * common.lnz;
        factor = cholmod_copy_factor(analysis, &common);
        cholmod_factorize(&matrix, factor, &common);
        // On small meshes a solve is faster with the factor stored by columns.
        if (common.status == CHOLMOD_OK && has_small_supernodes && n_solves > 1)
          cholmod_change_factor(CHOLMOD_REAL, 0, 0, 1, 1, factor, &common);
        check();
      }

      void
      solve(Vector &rhs, Vector &x) override
      {
        cholmod_dense b{rhs.size(), 1,       rhs.size(),   rhs.size(),
                        rhs.data(), nullptr, CHOLMOD_REAL, CHOLMOD_DOUBLE};
        cholmod_solve2(CHOLMOD_A, factor, &b, nullptr, &solution, nullptr,
                       &workspace, &extra_workspace, &common);
        check();
        std::copy_n(static_cast<const double *>(solution->x), x.size(),
                    x.begin());
      }

    private:
      void
      check() const
      {
        if (common.status != CHOLMOD_OK)
          throw std::runtime_error(
            "CHOLMOD failed in the plain loop, with status " +
            std::to_string(common.status) + ".");
      }

      cholmod_common common{};
      cholmod_factor *analysis = nullptr;
      bool has_small_supernodes = false;
      cholmod_factor *factor = nullptr;
      cholmod_dense *solution = nullptr;
      cholmod_dense *workspace = nullptr;
      cholmod_dense *extra_workspace = nullptr;
    };

    class Umfpack : public LinearSolver::Inverse
    {
    public:
      explicit Umfpack(const Columns &a)
        : indices(a.n)
        , workspace(a.n)
      {
        umfpack_di_defaults(control.data());
        control[UMFPACK_IRSTEP] = 0;
        control[UMFPACK_ORDERING] = UMFPACK_ORDERING_METIS;
        void *object = nullptr;
        check(umfpack_di_symbolic(a.n, a.n, a.starts.data(), a.rows.data(),
                                  a.values.data(), &object, control.data(),
                                  nullptr));
        const Handle symbolic(object,
                              [](void *p) { umfpack_di_free_symbolic(&p); });
        const int status =
          umfpack_di_numeric(a.starts.data(), a.rows.data(), a.values.data(),
                             symbolic.get(), &object, control.data(), nullptr);
        numeric.reset(object);
        check(status);
      }

      void
      solve(Vector &rhs, Vector &x) override
      {
        check(umfpack_di_wsolve(UMFPACK_A, nullptr, nullptr, nullptr, x.data(),
                                rhs.data(), numeric.get(), control.data(),
                                nullptr, indices.data(), workspace.data()));
      }

    private:
      using Handle = std::unique_ptr<void, void (*)(void *)>;

      static void
      check(const int status)
      {
        if (status != UMFPACK_OK)
          throw std::runtime_error(
            "UMFPACK failed in the plain loop, with status " +
            std::to_string(status) + ".");
      }

      std::array<double, UMFPACK_CONTROL> control{};
      Handle numeric{nullptr, [](void *p) { umfpack_di_free_numeric(&p); }};
      std::vector<int> indices;
      std::vector<double> workspace;
    };
  } // namespace

  std::unique_ptr<LinearSolver::Inverse>
  make_suitesparse_inverse(const SparseMatrix &matrix,
                           const bool symmetric,
                           const unsigned int n_solves,
                           const LinearSolver::Inverse *sibling)
  {
    if (!symmetric)
      return std::make_unique<Umfpack>(Columns(matrix));
    auto cholmod = std::make_unique<Cholmod>();
    cholmod->factorize(Columns(matrix), n_solves,
                       dynamic_cast<const Cholmod *>(sibling));
    return cholmod;
  }
} // namespace Examples
