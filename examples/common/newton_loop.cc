#include "common/plain_loop.h"

#include <deal.II/lac/solver_cg.h>

#include <deque>

namespace Examples
{
  namespace
  {
    /// A function that writes its first argument, as deal.II's solvers want it.
    struct Map
    {
      void
      vmult(Vector &y, const Vector &x) const
      {
        function(y, x);
      }

      std::function<void(Vector &, const Vector &)> function;
    };

    class NewtonLoop
    {
    public:
      NewtonLoop(const Model &model, const ParaDiag::Settings &settings)
        : model(model)
        , settings(settings)
        , dt((settings.final_time - settings.initial_time) / settings.n_steps)
        , step_matrix(model.pattern)
        , u(model.u0)
        , rhs(u.size())
        , residual(u.size())
        , update(u.size())
      {
        step_matrix.add(1 / dt, model.mass);
        step_matrix.add(1, model.stiffness);
      }

      void
      run(const StepCallback &output)
      {
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          const double t = settings.initial_time + k * dt;
          model.mass.vmult(rhs, u);
          rhs /= dt;
          for (const Model::Source &source : model.sources)
            if (const double amplitude = source.amplitude(t); amplitude != 0)
              rhs.add(amplitude, source.load);
          if (model.begin_step)
            model.begin_step(dt, u);
          extrapolate();
          if (model.coefficient)
            solve_by_cg(t);
          else
            solve_by_newton(t);
          output(t, u, k);
        }
      }

    private:
      /// By a cubic through the last states.
      void
      extrapolate()
      {
        if (earlier.size() == 4)
          earlier.pop_back();
        earlier.push_front(u);
        if (earlier.size() < 4)
          return;
        u.sadd(4, -6, earlier[1]);
        u.add(4, earlier[2], -1, earlier[3]);
      }

      /// Stops as soon as the last known rate of convergence allows, which
      /// mostly is after one solve, and without looking at the result.
      void
      solve_by_newton(const double t)
      {
        // The errors of all steps may add up to what the stepper aims at.
        const double share = 20 * settings.tolerance / settings.n_steps;
        double goal = share * u.linfty_norm();
        // The Jacobian ages as the state moves.
        update = u;
        update -= earlier[0];
        const double ageing = 0.1 * update.linfty_norm() / u.linfty_norm();
        unsigned int n_iterations = 0;
        for (double before = 0;;)
        {
          if (!solver)
          {
            model.fill_jacobian(u, model.jacobian);
            solver.emplace(model, 1 / dt, 1, LinearSolver::Kind::fastest,
                           settings.n_steps, &model.jacobian);
            n_extra = 0;
          }
          residual = 0;
          model.nonlinear_term(t, u, residual);
          step_matrix.vmult_add(residual, u);
          residual -= rhs;
          solver->solve(t, residual, update);
          u -= update;
          // A state that starts at rest has no size before its first update.
          if (goal == 0)
            goal = share * u.linfty_norm();
          const double size = update.linfty_norm();
          if (!std::isfinite(size) || ++n_iterations > 100)
            throw std::runtime_error("The Newton loop has diverged.");
          rate = before > 0 ? size / before : std::min(0.5, rate + ageing);
          if (rate < 1 && size * rate / (1 - rate) <= goal)
            return;

          if (before > 0 && (rate > 0.3 || ++n_extra > model.renewal_cost))
            solver.reset();
          before = size;
        }
      }

      /// Preconditioned by the matrix at the mean coefficient.
      void
      solve_by_cg(const double t)
      {
        if (!solver)
        {
          SparseMatrix mean(model.pattern);
          double sum = 0;
          for (unsigned int k = 1; k <= settings.n_steps; ++k)
            sum += model.coefficient(settings.initial_time + k * dt);
          mean.add(sum / settings.n_steps, model.varying);
          solver.emplace(model, 1 / dt, 1, LinearSolver::Kind::fastest,
                         settings.n_steps, &mean);
        }
        const double coefficient = model.coefficient(t);
        const Map matrix{[&](Vector &y, const Vector &x)
                         {
                           model.varying.vmult(y, x);
                           y *= coefficient;
                           step_matrix.vmult_add(y, x);
                         }};
        const Map preconditioner{[&](Vector &y, const Vector &x)
                                 {
                                   residual = x;
                                   solver->solve(t, residual, y);
                                 }};
        dealii::SolverControl control(1000, 100 * settings.tolerance /
                                              settings.n_steps * rhs.l2_norm());
        dealii::SolverCG<Vector>(control).solve(matrix, u, rhs, preconditioner);
      }

      const Model &model;
      const ParaDiag::Settings &settings;
      const double dt;
      SparseMatrix step_matrix;
      Vector u, rhs, residual, update;
      std::deque<Vector> earlier;
      std::optional<LinearSolver> solver;
      double rate = 0.5;
      unsigned int n_extra = 0;
    };
  } // namespace

  void
  newton_loop(const Model &model,
              const ParaDiag::Settings &settings,
              const StepCallback &output)
  {
    NewtonLoop(model, settings).run(output);
  }
} // namespace Examples
