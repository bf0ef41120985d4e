// Other ways in which deal.II programs take the steps of the first row.

#include "benchmark/measure.h"
#include "common/plain_loop.h"

// 9.8 deprecates the interface that the earlier releases have.
#if defined(DEAL_II_WITH_SUNDIALS) && !DEAL_II_VERSION_GTE(9, 8, 0)
#define WITH_ARKODE
#include <deal.II/lac/solver_cg.h>
#include <deal.II/sundials/arkode.h>
#endif

#include <chrono>
#include <cstdio>

namespace Benchmark
{
  namespace
  {
#ifdef WITH_ARKODE
    /// a M + b A factorised, as a preconditioner.
    class Factors
    {
    public:
      Factors(const Model &model, const double a, const double b)
        : solver(model, a, b, LinearSolver::Kind::fastest, 0)
      {
      }

      void
      vmult(Vector &x, const Vector &rhs) const
      {
        Vector copy = rhs;
        solver.solve(0, copy, x);
      }

    private:
      const LinearSolver solver;
    };

    /// ARKode's default implicit scheme with adaptive steps, interpolated to
    /// the times of the run.
    void
    run_arkode(const Case &problem,
               const double tolerance,
               const StepCallback &output)
    {
      using Arkode = dealii::SUNDIALS::ARKode<Vector>;
      const Model &model = problem.model();
      const double dt = 1. / problem.data.n_steps;
      Arkode::AdditionalData data;
      data.initial_step_size = dt / 16;
      data.output_period = dt;
      data.minimum_step_size = 1e-12;
      data.maximum_order = 3;
      data.implicit_function_is_linear =
        data.implicit_function_is_time_independent =
          data.mass_is_time_independent = true;
      data.absolute_tolerance = data.relative_tolerance = tolerance;
      Arkode arkode(data);

      const auto apply = [&](const SparseMatrix &matrix, const double factor,
                             const Vector &x, Vector &y)
      {
        matrix.vmult(y, x);
        y *= factor;
        model.constraints.set_zero(y);
        return 0;
      };
      arkode.implicit_function = [&](const double t, const Vector &u, Vector &f)
      {
        apply(model.stiffness, -1, u, f);
        for (const Model::Source &source : model.sources)
          f.add(source.amplitude(t), source.load);
        model.constraints.set_zero(f);
        return 0;
      };
      arkode.jacobian_times_vector =
        [&](const Vector &x, Vector &y, double /*t*/, const Vector & /*u*/,
            const Vector & /*f*/) { return apply(model.stiffness, -1, x, y); };
      arkode.mass_times_vector = [&](double /*t*/, const Vector &x, Vector &y)
      { return apply(model.mass, 1, x, y); };

      const Factors mass(model, 1, 0);
      arkode.solve_mass = [&](auto & /*op*/, auto & /*preconditioner*/,
                              Vector &x, const Vector &rhs,
                              double /*tolerance*/)
      {
        mass.vmult(x, rhs);
        return 0;
      };
      // One factorisation for each factor of two in the step size preconditions
      // CG.
      std::map<long, Factors> factors;
      arkode.jacobian_preconditioner_solve =
        [&](double /*t*/, const Vector & /*u*/, const Vector & /*f*/,
            const Vector &rhs, Vector &x, const double gamma,
            double /*tolerance*/, int /*side*/)
      {
        const long level = std::lround(std::log2(gamma));
        factors.try_emplace(level, model, 1, std::exp2(level))
          .first->second.vmult(x, rhs);
        return 0;
      };
      arkode.solve_linearized_system = [&](auto &op, auto &preconditioner,
                                           Vector &x, const Vector &rhs,
                                           double /*tolerance*/)
      {
        // The error estimate multiplies what is left here by the stiffness.
        dealii::SolverControl control(100, 1e-8 * rhs.l2_norm());
        x = 0;
        dealii::SolverCG<Vector>(control).solve(op, x, rhs, preconditioner);
        return 0;
      };
      arkode.output_step =
        [&](const double t, const Vector &u, const unsigned int step)
      {
        if (step > 0)
          output(t, u, step);
      };
      Vector u = model.u0;
      arkode.solve_ode(u);
    }

    /// Tightens ARKode's tolerance until it is as accurate as the run.
    void
    compare_with_arkode(const Case &problem,
                        const Trace &of_run,
                        const double run_seconds)
    {
      // The reference takes sixteen steps of BDF2 for each.
      Stepper::AdditionalData data = problem.data;
      data.scheme = ParaDiag::Scheme::bdf(2);
      data.output_interval = 16;
      data.n_steps *= data.output_interval;
      Trace exact(problem.data.n_steps);
      Stepper stepper = make_stepper(problem.model(), data);
      stepper.output_step =
        [&, record = exact.callback()](const double t, const Vector &u,
                                       const unsigned int step)
      { record(t, u, step / data.output_interval); };
      solve(stepper, problem.model(), data.scheme);

      const double goal = of_run.distance(exact);
      for (const double tolerance : {3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6})
      {
        Trace trace(problem.data.n_steps);
        const double seconds =
          seconds_of([&] { run_arkode(problem, tolerance, trace.callback()); });
        if (trace.distance(exact) > goal)
          continue;
        std::printf("| ARKode, tolerance %.0e | %.3g | %.3g | error %.1e; "
                    "backward Euler's is %.1e |\n",
                    tolerance, seconds, seconds / run_seconds,
                    trace.distance(exact), goal);
        return;
      }
      std::puts("| ARKode | | | did not reach the error of backward Euler |");
    }
#endif
  } // namespace

  void
  rivals(const Options &options)
  {
    const Case problem = heat(2, options.level(8), options.steps(4096));
    Trace of_run(problem.data.n_steps);
    const double run_seconds =
      median_of(options, [&]
                { return time_stepper(problem, of_run.callback()).seconds; });
    std::printf("| rival, run once | time (s) | over paradiag's %.3g s | "
                "|\n|---|--:|--:|---|\n",
                run_seconds);
    for (const auto &rival :
         {std::pair("CG with SSOR", LinearSolver::Kind::cg_with_ssor),
          std::pair("SparseDirectUMFPACK",
                    LinearSolver::Kind::sparse_direct_umfpack)})
    {
      if (!options.selects(rival.first))
        continue;
      Trace trace(problem.data.n_steps);
      const double seconds = seconds_of(
        [&] {
          plain_loop(problem.model(), problem.data, trace.callback(),
                     rival.second);
        });
      std::printf("| %s | %.3g | %.3g | difference %.0e |\n", rival.first,
                  seconds, seconds / run_seconds, trace.distance(of_run));
      std::fflush(stdout);
    }
#ifdef WITH_ARKODE
    // On the full mesh its steps shrink to 1e-6, and it does not finish.
    if (options.selects("ARKode"))
    {
      const Case smaller = heat(2, options.level(7), options.steps(2048));
      Trace trace(smaller.data.n_steps);
      const double seconds =
        median_of(options, [&]
                  { return time_stepper(smaller, trace.callback()).seconds; });
      compare_with_arkode(smaller, trace, seconds);
    }
#endif
  }
} // namespace Benchmark
