// The paper's methods against the factorisations and solves that they cannot
// avoid.

#include "benchmark/measure.h"
#include "common/interval.h"

#include <paradiag/matrix_equation.h>

#include <dlfcn.h>

#include <cstdio>
#include <future>

namespace Benchmark
{
  namespace
  {
    using ParaDiag::Backend;
    using ParaDiag::Method;
    using Complex = std::complex<double>;

    /// Keeps OpenBLAS on one thread, as it is inside the library.
    class SerialBlas
    {
    public:
      SerialBlas()
      {
        set(1);
      }
      ~SerialBlas()
      {
        set(static_cast<int>(dealii::MultithreadInfo::n_cores()));
      }
      SerialBlas(const SerialBlas &) = delete;
      SerialBlas &
      operator=(const SerialBlas &) = delete;

    private:
      static void
      set(const int n_threads)
      {
        if (const auto function = reinterpret_cast<void (*)(int)>(
              dlsym(RTLD_DEFAULT, "openblas_set_num_threads")))
          function(n_threads);
      }
    };

    /**
     * What one complex factorisation and one solve add to the wall-clock time
     * with all cores at work, after the analysis. A back end that cannot run on
     * threads is timed on one core, and credited with perfect scaling.
     */
    double
    seconds_per_frequency(const Options &options,
                          const Model &model,
                          const Backend backend,
                          const double step_size)
    {
      SparseMatrix mass(model.pattern);
      SparseMatrix stiffness(model.pattern);
      model.constraints.condense(mass.copy_from(model.mass));
      model.constraints.condense(stiffness.copy_from(model.stiffness));
      ParaDiag::SolverSettings settings;
      settings.backend = backend;
      const std::unique_ptr<ParaDiag::Pencil> pencil =
        ParaDiag::make_pencil(mass, stiffness, settings);

      const SerialBlas serial;
      const auto solve_frequencies = [&](const unsigned int count)
      {
        for (unsigned int j = 0; j < count; ++j)
        {
          std::vector<Complex> x(pencil->local_size(), 1);
          const Complex z = std::polar(0.97, 0.1 + j);
          pencil->factorize((1. - z) / step_size, Complex(1))
            ->solve({x.data(), x.size(), 1, x.size()});
        }
      };
      solve_frequencies(1);
      const auto count = static_cast<unsigned int>(
        1 + 0.5 / seconds_of([&] { solve_frequencies(1); }));
      const unsigned int n_cores = dealii::MultithreadInfo::n_threads();
      return median_of(options,
                       [&]
                       {
                         return seconds_of(
                                  [&]
                                  {
                                    std::vector<std::future<void>> others;
                                    while (pencil->properties().thread_safe &&
                                           others.size() + 1 < n_cores)
                                      others.push_back(
                                        std::async(std::launch::async,
                                                   solve_frequencies, count));
                                    solve_frequencies(count);
                                  }) /
                                (count * n_cores);
                       });
    }

    void
    compare(const Options &options,
            const char *name,
            const Model &model,
            const unsigned int n_steps)
    {
      double fastest = std::numeric_limits<double>::infinity();
      std::printf("| %s | %u | %u |", name,
                  static_cast<unsigned int>(model.mass.m()), n_steps);
      for (const Backend backend :
           {Backend::suitesparse, Backend::mumps, Backend::amesos2})
      {
        // KLU2 on the doubled real system takes many seconds on the larger
        // meshes.
        if (!is_available(backend) ||
            (backend == Backend::amesos2 &&
             model.mass.n_nonzero_elements() > 100000 &&
             std::isfinite(fastest)))
        {
          std::printf(" |");
          continue;
        }
        const double seconds =
          seconds_per_frequency(options, model, backend, 1. / n_steps);
        fastest = std::min(fastest, seconds);
        std::printf(" %.3g |", 1e3 * seconds);
      }

      for (const Method method :
           {Method::interpolation, Method::low_rank_update})
      {
        Stepper::AdditionalData data;
        data.n_steps = n_steps;
        data.method = method;
        data.cluster_frequencies = false;
        ParaDiag::Report report;
        const double seconds =
          median_of(options,
                    [&]
                    {
                      return seconds_of(
                        [&]
                        {
                          Stepper stepper = make_stepper(model, data);
                          report = solve(stepper, model, data.scheme);
                        });
                    });
        const unsigned int n_frequencies =
          (method == Method::interpolation ? report.n_iterations : 1) *
            n_steps / 2 +
          1;
        std::printf(" %.3g | %.2f |", seconds,
                    seconds / (n_frequencies * fastest));
        if (method == Method::interpolation)
          std::printf(" %.0f%% |", 100 * report.time.transforms / seconds);
      }
      std::puts("");
      std::fflush(stdout);
    }
  } // namespace

  void
  overhead(const Options &options)
  {
    std::puts("| problem | n | steps | SuiteSparse (ms) | MUMPS (ms) | Amesos2 "
              "(ms) | interpolation (s) | over bare | FFT share | "
              "low_rank_update (s) | over bare |\n"
              "|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    compare(options, "1D heat", *swinging_source(options.steps(4225)),
            options.steps(2048));
    compare(options, "2D heat", heat(2, options.level(6), 1).model(),
            options.steps(512));
    compare(options, "2D heat", heat(2, options.level(7), 1).model(),
            options.steps(256));
    compare(options, "3D heat", heat(3, options.level(4), 1).model(),
            options.steps(256));
  }

  void
  clusters(const Options &options)
  {
    std::puts(
      "| problem | method | factorisations | time (s) | without clusters | "
      "time (s) | gain | difference |\n|---|---|--:|--:|--:|--:|--:|--:|");
    for (const unsigned int dim : {2, 3})
      for (const Method method :
           {Method::interpolation, Method::low_rank_update})
      {
        const std::string row =
          std::to_string(dim) + "D heat | " + to_string(method);
        if (!options.selects(row))
          continue;
        Case problem =
          heat(dim, options.level(dim == 2 ? 8 : 5), options.steps(256));
        problem.data.method = method;
        Trace of_shared(problem.data.n_steps);
        Trace of_single(problem.data.n_steps);
        const Timing shared = time_stepper(problem, of_shared.callback());
        problem.data.cluster_frequencies = false;
        const Timing single = time_stepper(problem, of_single.callback());
        std::printf("| %s | %zu | %.3g | %zu | %.3g | %.2g | %.0e |\n",
                    row.c_str(), shared.report.n_factorizations, shared.seconds,
                    single.report.n_factorizations, single.seconds,
                    single.seconds / shared.seconds,
                    of_shared.distance(of_single));
        std::fflush(stdout);
      }
  }
} // namespace Benchmark
