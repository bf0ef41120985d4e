#include "common/plain_loop.h"

#include "common/blas.h"

namespace Examples
{
  namespace
  {
    class Loop
    {
    public:
      Loop(const Model &model,
           const ParaDiag::Settings &settings,
           const StepCallback &output,
           const LinearSolver::Kind kind)
        : model(model)
        , settings(settings)
        , output(output)
        , kind(kind)
        , dt((settings.final_time - settings.initial_time) / settings.n_steps)
        , u(model.u0)
        , rhs(u.size())
        , scratch(u.size())
      {
      }

      void
      theta(const double weight)
      {
        std::unique_ptr<LinearSolver> solver;
        SparseMatrix old_step(model.pattern);
        for (unsigned int k = 1; k <= n_steps_of(settings); ++k)
        {
          // Unequal steps refactorise with the analysis of the first, which is
          // worth as much care as for many solves.
          if (const bool are_equal = settings.times.empty();
              !solver || !are_equal)
          {
            const double size = are_equal ? dt : time(k) - time(k - 1);
            solver =
              std::make_unique<LinearSolver>(model, 1 / size, weight, kind,
                                             are_equal ? settings.n_steps :
                                             solver    ? 1 :
                                                         1000,
                                             nullptr, solver.get());
            old_step = 0;
            old_step.add(1 / size, model.mass);
            old_step.add(weight - 1, model.stiffness);
          }
          old_step.vmult(rhs, u);
          add_load({{weight, time(k)}, {1 - weight, time(k - 1)}});
          solver->solve(time(k), rhs, u);
          output(time(k), u, k);
        }
      }

      void
      dirk3()
      {
        const LinearSolver solver(model, 1 / (dirk3_diagonal * dt), 1, kind,
                                  settings.n_steps);
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          dirk3_step(solver, time(k - 1), dt);
          output(time(k), u, k);
        }
      }

      /// Steps of dirk3 whose local error, by two half steps, is half of the @p
      /// accuracy. Their sizes are powers of two, so that factorisations serve
      /// again.
      void
      step_doubling(const double accuracy)
      {
        constexpr double local_share = 0.5;
        std::map<double, LinearSolver> solvers;
        const auto solver_for = [&](const double h) -> const LinearSolver &
        {
          return solvers
            .try_emplace(h, model, 1 / (dirk3_diagonal * h), 1, kind, 100)
            .first->second;
        };
        double t = settings.initial_time;
        double size = std::exp2(std::ilogb(time(1) - t));
        double largest = u.linfty_norm();
        for (unsigned int k = 1; k <= n_steps_of(settings); ++k)
        {
          while (t < time(k))
          {
            const auto jump =
              std::upper_bound(model.switches.begin(), model.switches.end(), t);
            const double stop =
              jump == model.switches.end() ? time(k) : std::min(*jump, time(k));
            const double h = std::min(size, stop - t);
            // The last stage stays on this side of a jump.
            const double reach = h * (1 - 1e-9);
            const Vector start = u;
            dirk3_step(solver_for(h), t, h, reach);
            Vector gap = std::exchange(u, start);
            dirk3_step(solver_for(h / 2), t, h / 2);
            dirk3_step(solver_for(h / 2), t + h / 2, h / 2, reach - h / 2);
            gap -= u;
            largest = std::max(largest, u.linfty_norm());
            if (h < size)
            {
              solvers.erase(h);
              solvers.erase(h / 2);
            }
            const double allowed = local_share * accuracy * largest;
            if (gap.linfty_norm() > allowed)
            {
              u = start;
              size /= 2;
              if (t + size == t)
                throw std::runtime_error(
                  "The plain loop cannot reach the accuracy.");
              continue;
            }
            t = h == stop - t ? stop : t + h;
            size *= h == size && 16 * gap.linfty_norm() < allowed ? 2 : 1;
          }
          output(t, u, k);
        }
      }

      /// In the form with two steps, which needs no solve with M.
      void
      newmark(const double beta, const double gamma, const bool load_at_middle)
      {
        const double inertia = 1 / (dt * dt);
        const double middle = 0.5 + gamma - 2 * beta;
        const double last = 0.5 - gamma + beta;
        const LinearSolver solver(model, inertia, beta, kind, settings.n_steps);
        Vector older = u;
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          scratch.equ(k == 1 ? inertia : 2 * inertia, u);
          scratch.add(k == 1 ? 1 / dt : -inertia, k == 1 ? model.v0 : older);
          model.mass.vmult(rhs, scratch);
          older.sadd(k == 1 ? 0 : -last, k == 1 ? beta - 0.5 : -middle, u);
          model.stiffness.vmult_add(rhs, older);
          if (load_at_middle)
            add_load({{k == 1 ? 0.5 : 1, time(k - 1)}});
          else if (k == 1)
            add_load({{beta, time(1)}, {0.5 - beta, time(0)}});
          else
            add_load(
              {{beta, time(k)}, {middle, time(k - 1)}, {last, time(k - 2)}});
          older = u;
          solver.solve(time(k), rhs, u);
          output(time(k), u, k);
        }
      }

      /// Sums the history by BLAS.
      void
      caputo(const double gamma)
      {
        const double scale = std::pow(dt, -gamma);
        const LinearSolver solver(model, scale, 1, kind, settings.n_steps);
        const unsigned int n_steps = settings.n_steps;
        std::vector<double> reversed(n_steps + 1, 1);
        for (unsigned int j = 1; j <= n_steps; ++j)
          reversed[n_steps - j] =
            reversed[n_steps - j + 1] * (j - 1 - gamma) / j;

        std::vector<double> changes(std::size_t{n_steps} * u.size());
        const int n = static_cast<int>(u.size());
        const int one = 1;
        const double factor = -scale;
        for (unsigned int k = 1; k <= n_steps; ++k)
        {
          const int n_earlier = static_cast<int>(k - 1);
          const double keep = 1;
          scratch.equ(scale, model.u0);
          dgemv_("N", &n, &n_earlier, &factor, changes.data(), &n,
                 &reversed[n_steps - n_earlier], &one, &keep, scratch.data(),
                 &one);
          model.mass.vmult(rhs, scratch);
          add_load({{1, time(k)}});
          solver.solve(time(k), rhs, u);
          std::transform(u.begin(), u.end(), model.u0.begin(),
                         &changes[std::size_t{k - 1} * n], std::minus<>());
          output(time(k), u, k);
        }
      }

    private:
      struct Sample
      {
        double weight, t;
      };

      static constexpr double dirk3_diagonal = 0.5;

      /// Advances u from the time @p t by @p h. No load is read later than the
      /// @p reach after t.
      void
      dirk3_step(const LinearSolver &solver,
                 const double t,
                 const double h,
                 const double reach = std::numeric_limits<double>::infinity())
      {
        const double diagonal = dirk3_diagonal * h;
        old = u;
        for (std::size_t i = 0; i < slopes.size(); ++i)
        {
          Vector &known = slopes[i];
          known.equ(1 / diagonal, old);
          for (std::size_t j = 0; j < i; ++j)
            known.add(h * tableau.a[i][j] / diagonal, slopes[j]);
          model.mass.vmult(rhs, known);
          add_load({{1, t + std::min(tableau.c[i] * h, reach)}});
          solver.solve(t + tableau.c[i] * h, rhs, u);
          slopes[i].sadd(-1, 1 / diagonal, u);
        }
      }

      double
      time(const unsigned int k) const
      {
        return settings.times.empty() || k == 0 ?
                 settings.initial_time + k * dt :
                 settings.times[k - 1];
      }

      void
      add_load(const std::initializer_list<Sample> samples)
      {
        for (const Model::Source &source : model.sources)
        {
          double amplitude = 0;
          for (const Sample &sample : samples)
            amplitude += sample.weight * source.amplitude(sample.t);
          if (amplitude != 0)
            rhs.add(amplitude, source.load);
        }
        for (const Sample &sample : samples)
          if (model.right_hand_side && sample.weight != 0)
          {
            scratch = 0;
            model.right_hand_side(sample.t, scratch);
            rhs.add(sample.weight, scratch);
          }
      }

      const Model &model;
      const ParaDiag::Settings &settings;
      const StepCallback &output;
      const LinearSolver::Kind kind;
      const double dt;
      Vector u, rhs, scratch;

      const ParaDiag::ButcherTableau tableau =
        ParaDiag::Scheme::dirk3().tableau();
      std::vector<Vector> slopes{tableau.b.size(), u};
      Vector old;
    };

    bool
    is_damped(const Model &model, const ParaDiag::Settings &settings)
    {
      return settings.mass_damping != 0 || settings.stiffness_damping != 0 ||
             !model.damping.empty();
    }
  } // namespace

  using Family = ParaDiag::Scheme::Family;

  bool
  has_plain_loop(const Model &model, const ParaDiag::Settings &settings)
  {
    const ParaDiag::Scheme &scheme = settings.scheme;
    if (model.nonlinear_term || model.coefficient)
      return scheme.name() == "backward_euler" && settings.times.empty() &&
             !settings.explicit_nonlinear_term;
    if (scheme.accuracy() > 0)
      return !scheme.is_second_order();
    if (!settings.times.empty())
      return scheme.family() == Family::theta;
    if (scheme.is_second_order())
      return has_motion_loop(settings) || !is_damped(model, settings);
    return scheme.family() == Family::theta ||
           scheme.family() == Family::caputo || scheme.name() == "dirk3";
  }

  void
  plain_loop(const Model &model,
             const ParaDiag::Settings &settings,
             const StepCallback &output,
             const LinearSolver::Kind kind)
  {
    if (!has_plain_loop(model, settings))
      throw std::invalid_argument("The examples have no plain loop for " +
                                  settings.scheme.name() +
                                  " with these settings.");
    if (model.nonlinear_term || model.coefficient)
    {
      newton_loop(model, settings, output);
      return;
    }
    if (settings.scheme.family() == Family::generalized_alpha ||
        is_damped(model, settings))
    {
      motion_loop(model, settings,
                  [&](const double t, const Vector &u, const Vector & /*v*/,
                      const Vector & /*a*/, const unsigned int step)
                  { output(t, u, step); });
      return;
    }
    Loop loop(model, settings, output, kind);
    const std::vector<double> &p = settings.scheme.parameters();
    if (settings.scheme.accuracy() > 0)
      loop.step_doubling(settings.scheme.accuracy());
    else if (settings.scheme.family() == Family::theta)
      loop.theta(p[0]);
    else if (settings.scheme.family() == Family::caputo)
      loop.caputo(p[0]);
    else if (settings.scheme.family() == Family::newmark)
      loop.newmark(p[0], p[1], false);
    else if (settings.scheme.family() == Family::leap_frog)
      loop.newmark(0.5, 0.5, true);
    else
      loop.dirk3();
  }
} // namespace Examples
