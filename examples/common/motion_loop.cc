#include "common/plain_loop.h"

namespace Examples
{
  bool
  has_motion_loop(const ParaDiag::Settings &settings)
  {
    using Kind = ParaDiag::Scheme::Family;
    const ParaDiag::Scheme &scheme = settings.scheme;
    return settings.times.empty() && scheme.accuracy() == 0 &&
           (scheme.family() == Kind::generalized_alpha ||
            (scheme.family() == Kind::newmark && scheme.parameters()[0] > 0));
  }

  void
  motion_loop(const Model &model,
              const ParaDiag::Settings &settings,
              const MotionCallback &output)
  {
    const std::vector<double> &p = settings.scheme.parameters();
    const bool is_newmark =
      settings.scheme.family() == ParaDiag::Scheme::Family::newmark;
    const double alpha_m = is_newmark ? 0 : p[0];
    const double alpha_f = is_newmark ? 0 : p[1];
    const double gamma = is_newmark ? p[1] : 0.5 - alpha_m + alpha_f;
    const double beta = is_newmark ? p[0] : std::pow(gamma + 0.5, 2) / 4;
    const double dt =
      (settings.final_time - settings.initial_time) / settings.n_steps;

    Vector rhs(model.u0.size());
    Vector sum(model.u0.size());
    // rhs = f - inertia M a - C v - A u, with f taken back by a share of the
    // step.
    const auto balance = [&](const double t, const double back, const Vector &u,
                             const Vector &v, const Vector &a,
                             const double inertia)
    {
      sum.equ(-1, u);
      sum.add(-settings.stiffness_damping, v);
      model.stiffness.vmult(rhs, sum);
      if (inertia != 0 || settings.mass_damping != 0)
      {
        sum.equ(-inertia, a);
        sum.add(-settings.mass_damping, v);
        model.mass.vmult_add(rhs, sum);
      }
      if (!model.damping.empty())
      {
        sum.equ(-1, v);
        model.damping.vmult_add(rhs, sum);
      }
      for (const Model::Source &source : model.sources)
        rhs.add((1 - back) * source.amplitude(t) +
                  back * source.amplitude(t - dt),
                source.load);
    };

    Vector u = model.u0;
    Vector v = model.v0;
    Vector a(u.size());
    balance(settings.initial_time, 0, u, v, a, 0);
    if (rhs.linfty_norm() > 0)
      LinearSolver(model, 1, 0, LinearSolver::Kind::fastest, 1)
        .solve(0, rhs, a);

    const double on_velocity = (1 - alpha_f) * gamma * dt;
    const double on_stiffness =
      (1 - alpha_f) * beta * dt * dt + on_velocity * settings.stiffness_damping;
    SparseMatrix dashpots;
    if (!model.damping.empty())
    {
      dashpots.reinit(model.pattern);
      dashpots.add(on_velocity / on_stiffness, model.damping);
    }
    const LinearSolver solver(
      model, 1 - alpha_m + on_velocity * settings.mass_damping, on_stiffness,
      LinearSolver::Kind::fastest, settings.n_steps,
      dashpots.empty() ? nullptr : &dashpots);
    Vector mean_u;
    Vector mean_v;
    for (unsigned int k = 1; k <= settings.n_steps; ++k)
    {
      const double t = settings.initial_time + k * dt;
      mean_u = u;
      mean_v = v;
      u.add(dt, v, (0.5 - beta) * dt * dt, a);
      v.add((1 - gamma) * dt, a);
      mean_u.sadd(alpha_f, 1 - alpha_f, u);
      mean_v.sadd(alpha_f, 1 - alpha_f, v);
      balance(t, alpha_f, mean_u, mean_v, a, alpha_m);
      solver.solve(t, rhs, a);
      u.add(beta * dt * dt, a);
      v.add(gamma * dt, a);
      output(t, u, v, a, k);
    }
  }
} // namespace Examples
