#include "benchmark/ida.h"

#include "common/linear_solver.h"

#ifdef DEAL_II_WITH_SUNDIALS
#include <sundials/sundials_config.h>
#if SUNDIALS_VERSION_MAJOR >= 6
#define WITH_IDA
#ifdef DEAL_II_SUNDIALS_WITH_IDAS
#include <idas/idas.h>
#else
#include <ida/ida.h>
#endif
#include <nvector/nvector_serial.h>
#endif
#endif

namespace Benchmark
{
  using namespace Examples;

#ifdef WITH_IDA
  namespace
  {
    /// deal.II's wrapper does not let factors be kept, so this calls SUNDIALS
    /// itself.
    class Ida
    {
    public:
      explicit Ida(const Model &model)
        : model(model)
        , u(model.u0)
        , slope(u.size())
        , x(u.size())
        , y(u.size())
      {
        solver->content = this;
        solver->ops->gettype = [](SUNLinearSolver /*self*/)
        { return SUNLINEARSOLVER_DIRECT; };
        solver->ops->solve = [](SUNLinearSolver self, SUNMatrix /*matrix*/,
                                N_Vector update, N_Vector rhs,
                                double /*tolerance*/)
        {
          static_cast<Ida *>(self->content)->solve(rhs, update);
          return 0;
        };
        check(IDAInit(
          memory.get(),
          [](const double t, N_Vector state, N_Vector rate, N_Vector result,
             void *self)
          {
            static_cast<Ida *>(self)->residual(t, state, rate, result);
            return 0;
          },
          0, u_view.get(), slope_view.get()));
        check(IDASetUserData(memory.get(), this));
        // With a matrix, though an empty one, IDA asks for a set-up, and can
        // retry a step on a fresh Jacobian.
        matrix->ops->getid = [](SUNMatrix /*self*/)
        { return SUNMATRIX_CUSTOM; };
        matrix->ops->zero = [](SUNMatrix /*self*/) { return 0; };
        check(IDASetLinearSolver(memory.get(), solver.get(), matrix.get()));
        check(
          IDASetJacFn(memory.get(),
                      [](double /*t*/, const double weight, N_Vector state,
                         N_Vector /*rate*/, N_Vector /*residual*/,
                         SUNMatrix /*matrix*/, void *self, N_Vector /*scratch*/,
                         N_Vector /*scratch*/, N_Vector /*scratch*/)
                      {
                        static_cast<Ida *>(self)->set_up(weight, state);
                        return 0;
                      }));
        check(IDASetLinearSolutionScaling(memory.get(), SUNFALSE));
        check(IDASetMaxNumSteps(memory.get(), -1));
      }

      void
      run(const std::vector<double> &times,
          const std::vector<double> &ends,
          const double tolerance,
          const StepCallback &output)
      {
        check(IDASStolerances(memory.get(), tolerance,
                              tolerance * u.linfty_norm()));
        unsigned int n_delivered = 0;
        for (const double next_end : ends)
        {
          start = std::exchange(end, next_end);
          y = u;
          x = 0;
          add_forces(start, y, x);
          x *= -1;
          mass.solve(0, x, slope);
          check(IDAReInit(memory.get(), start, u_view.get(), slope_view.get()));
          check(IDASetStopTime(memory.get(), end));
          n_failures = 0;
          last_weight = 0;
          for (double t = start; t < end;)
          {
            check(IDASolve(memory.get(), std::min(times[n_delivered], end), &t,
                           u_view.get(), slope_view.get(), IDA_NORMAL));
            if (t == times[n_delivered])
              output(t, u, ++n_delivered);
          }
        }
      }

      std::size_t n_solves = 0, n_factorizations = 0;

    private:
      template <typename Pointer>
      using Handle =
        std::unique_ptr<std::remove_pointer_t<Pointer>, void (*)(Pointer)>;

      static void
      check(const int status)
      {
        if (status < 0)
          throw std::runtime_error("IDA has failed with status " +
                                   std::to_string(status) + '.');
      }

      static Handle<SUNContext>
      make_context()
      {
        SUNContext made = nullptr;
#if SUNDIALS_VERSION_MAJOR == 6
        check(SUNContext_Create(nullptr, &made));
#else
        check(SUNContext_Create(SUN_COMM_NULL, &made));
#endif
        return {made, [](SUNContext old) { SUNContext_Free(&old); }};
      }

      Handle<N_Vector>
      view_of(Vector &vector) const
      {
        return {N_VMake_Serial(vector.size(), vector.data(), context.get()),
                N_VDestroy};
      }

      static void
      read(N_Vector from, Vector &to)
      {
        std::copy_n(N_VGetArrayPointer(from), to.size(), to.begin());
      }

      /// sum += A state + N - f, with the amplitudes of the present piece.
      void
      add_forces(const double t, const Vector &state, Vector &sum)
      {
        model.stiffness.vmult_add(sum, state);
        for (const Model::Source &source : model.sources)
          if (const double amplitude = source.amplitude((start + end) / 2);
              amplitude != 0)
            sum.add(-amplitude, source.load);
        if (!model.nonlinear_term)
          return;
        term.reinit(state.size());
        model.nonlinear_term(t, state, term);
        sum += term;
      }

      void
      residual(const double t, N_Vector state, N_Vector rate, N_Vector result)
      {
        read(rate, y);
        model.mass.vmult(x, y);
        read(state, y);
        add_forces(t, y, x);
        std::copy(x.begin(), x.end(), N_VGetArrayPointer(result));
      }

      /// IDA asks for this when its @p weight of M has changed by more than
      /// 5/3, or else because Newton's method has failed. Factors of earlier
      /// weights are kept until it does.
      void
      set_up(const double weight, N_Vector state)
      {
        const auto distance = [&](const double other)
        { return std::abs(std::log(other / weight)); };
        const double reach = std::log(5. / 3);
        long n_failures_now = 0;
        check(IDAGetNumNonlinSolvConvFails(memory.get(), &n_failures_now));
        const bool has_failed =
          std::exchange(n_failures, n_failures_now) < n_failures_now;
        const bool is_retry =
          distance(std::exchange(last_weight, weight)) < reach;
        if ((has_failed || is_retry) && model.fill_jacobian)
          factors.clear();
        nearest =
          std::min_element(factors.begin(), factors.end(),
                           [&](const auto &a, const auto &b)
                           { return distance(a.first) < distance(b.first); });
        if (nearest == factors.end() || distance(nearest->first) > reach ||
            (is_retry && nearest->first != weight))
        {
          read(state, y);
          if (model.fill_jacobian)
            model.fill_jacobian(y, model.jacobian);
          nearest =
            factors
              .try_emplace(
                weight, model, weight, 1, LinearSolver::Kind::fastest, 30,
                model.fill_jacobian ? &model.jacobian : nullptr, &mass)
              .first;
          ++n_factorizations;
        }
      }

      void
      solve(N_Vector rhs, N_Vector update)
      {
        double weight = 0;
        check(IDAGetCurrentCj(memory.get(), &weight));
        read(rhs, x);
        nearest->second.solve(0, x, y);
        y *= 2 / (1 + weight / nearest->first);
        std::copy(y.begin(), y.end(), N_VGetArrayPointer(update));
        ++n_solves;
      }

      const Model &model;
      Vector u, slope, x, y, term;
      const LinearSolver mass{model, 1, 0, LinearSolver::Kind::fastest, 1000};
      std::map<double, LinearSolver> factors;
      std::map<double, LinearSolver>::iterator nearest;
      double last_weight = 0;
      long n_failures = 0;

      /// The piece between two switches.
      double start = 0, end = 0;

      const Handle<SUNContext> context = make_context();
      const Handle<N_Vector> u_view = view_of(u), slope_view = view_of(slope);
      const Handle<SUNLinearSolver> solver{SUNLinSolNewEmpty(context.get()),
                                           SUNLinSolFreeEmpty};
      const Handle<SUNMatrix> matrix{SUNMatNewEmpty(context.get()),
                                     SUNMatFreeEmpty};
      const Handle<void *> memory{IDACreate(context.get()),
                                  [](void *old) { IDAFree(&old); }};
    };
  } // namespace

  bool
  has_ida()
  {
    return true;
  }

  std::string
  run_ida(const Model &model,
          const std::vector<double> &times,
          std::vector<double> switches,
          const double tolerance,
          const StepCallback &output)
  {
    Ida ida(model);
    switches.push_back(times.back());
    ida.run(times, switches, tolerance, output);
    return std::to_string(ida.n_solves) + " solves, " +
           std::to_string(ida.n_factorizations) + " factorisations";
  }
#else
  bool
  has_ida()
  {
    return false;
  }

  std::string
  run_ida(const Model & /*model*/,
          const std::vector<double> & /*times*/,
          std::vector<double> /*switches*/,
          double /*tolerance*/,
          const StepCallback & /*output*/)
  {
    throw std::runtime_error("This deal.II has no SUNDIALS 6 or later.");
  }
#endif
} // namespace Benchmark
