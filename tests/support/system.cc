#include "support/system.h"

#include <deal.II/lac/lapack_full_matrix.h>

namespace Tests
{
  namespace
  {
    class NewtonLoop
    {
    public:
      NewtonLoop(const System &system, const ParaDiag::Settings &settings)
        : system(system)
        , settings(settings)
        , dt((settings.final_time - settings.initial_time) / settings.n_steps)
        , u{system.u0}
      {
      }

      void
      theta(const double weight)
      {
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          Vector known = resistance(time(k - 1), u.back());
          known *= (weight - 1) * dt;
          u.push_back(implicit(u.back(), known, {{weight * dt}}, {time(k)}));
        }
      }

      void
      runge_kutta(const ParaDiag::ButcherTableau &tableau,
                  const unsigned int n_steps)
      {
        for (unsigned int k = 1; k <= n_steps; ++k)
        {
          std::vector<std::vector<double>> weights = tableau.a;
          std::vector<double> times;
          for (std::size_t i = 0; i < weights.size(); ++i)
          {
            times.push_back(time(k - 1) + tableau.c[i] * dt);
            for (double &weight : weights[i])
              weight *= dt;
          }
          u.push_back(implicit(u.back(), Vector(n), weights, times));
        }
      }

      void
      bdf2()
      {
        runge_kutta(Scheme::radau_iia(3).tableau(), 1);
        for (unsigned int k = 2; k <= settings.n_steps; ++k)
        {
          Vector base = u[k - 1];
          base.sadd(4. / 3, -1. / 3, u[k - 2]);
          u.push_back(implicit(base, Vector(n), {{2 * dt / 3}}, {time(k)}));
        }
      }

      void
      caputo(const double gamma)
      {
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          Vector base = u[0];
          double weight = 1;
          for (unsigned int j = 1; j < k; ++j)
          {
            weight *= (j - 1 - gamma) / j;
            base.add(-weight, u[k - j], weight, u[0]);
          }
          u.push_back(
            implicit(base, Vector(n), {{std::pow(dt, gamma)}}, {time(k)}));
        }
      }

      void
      newmark(const double beta, const double gamma)
      {
        FullMatrix inverse_mass(n);
        inverse_mass.invert(system.mass);
        const auto acceleration = [&](const unsigned int k)
        {
          Vector a(n);
          inverse_mass.vmult(a, resistance(time(k), u[k]));
          return a *= -1;
        };
        Vector v = system.v0;
        for (unsigned int k = 1; k <= settings.n_steps; ++k)
        {
          const Vector a = acceleration(k - 1);
          Vector base = u.back();
          base.add(dt, v, (0.5 - beta) * dt * dt, a);
          u.push_back(implicit(base, Vector(n), {{beta * dt * dt}}, {time(k)}));
          v.add((1 - gamma) * dt, a, gamma * dt, acceleration(k));
        }
      }

      Steps
      steps() const
      {
        return {u.begin() + 1, u.end()};
      }

    private:
      double
      time(const unsigned int k) const
      {
        return settings.initial_time + k * dt;
      }

      /// A(t) x + N(t, x) - f(t), and its derivative.
      Vector
      resistance(const double t,
                 const Vector &x,
                 FullMatrix *const jacobian = nullptr) const
      {
        FullMatrix stiffness = system.stiffness;
        for (const System::Varying &part : system.varying)
          stiffness.add(part.coefficient(t), part.matrix);
        Vector result(n);
        stiffness.vmult(result, x);
        if (jacobian != nullptr)
          *jacobian = stiffness;
        if (system.term)
          system.term(t, x, result, jacobian);
        for (const Problem::Source &source : system.sources)
          result.add(-source.amplitude(t), source.load);
        return result;
      }

      /// The last of the stages x_i with M (x_i - base) + sum_j weights_ij
      /// resistance(t_j, x_j) = known.
      Vector
      implicit(const Vector &base,
               const Vector &known,
               const std::vector<std::vector<double>> &weights,
               const std::vector<double> &times) const
      {
        const unsigned int s = times.size();
        const auto stage = [&](const Vector &x, const unsigned int i)
        { return Vector(x.begin() + i * n, x.begin() + (i + 1) * n); };
        dealii::LAPACKFullMatrix<double> derivative;
        const auto residual = [&](const Vector &x)
        {
          Vector r(n * s);
          derivative.reinit(n * s);
          FullMatrix jacobian(n);
          for (unsigned int j = 0; j < s; ++j)
          {
            const Vector force = resistance(times[j], stage(x, j), &jacobian);
            Vector inertia(n);
            system.mass.vmult(inertia, stage(x, j) -= base);
            for (unsigned int row = 0; row < n * s; ++row)
            {
              const double own = row / n == j ? 1 : 0;
              const double weight = weights[row / n][j];
              r[row] += own * (inertia[row % n] - known[row % n]) +
                        weight * force[row % n];
              for (unsigned int column = 0; column < n; ++column)
                derivative(row, j * n + column) =
                  own * system.mass(row % n, column) +
                  weight * jacobian(row % n, column);
            }
          }
          return r;
        };

        Vector x(n * s);
        for (unsigned int row = 0; row < n * s; ++row)
          x[row] = u.back()[row % n];
        Vector r = residual(x);
        // Two iterations beyond the norm's rounding settle the smallest entries
        // too.
        for (unsigned int iteration = 0, n_settled = 0; n_settled < 3;
             ++iteration)
        {
          if (iteration == 200 || !std::isfinite(r.l2_norm()))
            throw std::runtime_error(
              "The oracle's Newton iteration has failed.");
          const double before = r.l2_norm();
          Vector update = r;
          derivative.compute_lu_factorization();
          derivative.solve(update);
          const bool is_settled =
            update.linfty_norm() <= 1e-11 * x.linfty_norm();
          n_settled += is_settled ? 1 : 0;
          x -= update;
          r = residual(x);
          for (int count = 0;
               count < 40 && !is_settled && !(r.l2_norm() < before); ++count)
            r = residual(x += update *= 0.5);
        }
        return stage(x, s - 1);
      }

      const System &system;
      const ParaDiag::Settings &settings;
      const unsigned int n = system.u0.size();
      const double dt;
      Steps u;
    };

    /// A dense matrix as the library takes it.
    struct Sparse
    {
      explicit Sparse(const FullMatrix &entries, const bool is_full = false)
      {
        FullMatrix places = entries;
        if (is_full)
          std::fill(&places(0, 0), &places(0, 0) + places.n_elements(), 1.);
        pattern.copy_from(places);
        matrix.reinit(pattern);
        matrix.copy_from(entries);
      }

      dealii::SparsityPattern pattern;
      SparseMatrix matrix;
    };
  } // namespace

  System::System(const unsigned int n)
    : mass(identity_matrix(n))
    , stiffness(n)
    , u0(n)
    , v0(n)
  {
  }

  System
  System::scaled(const Vector &units, const Vector &weights) const
  {
    const auto scale = [=](FullMatrix &matrix)
    {
      for (unsigned int i = 0; i < matrix.m(); ++i)
        for (unsigned int j = 0; j < matrix.m(); ++j)
          matrix(i, j) *= weights[i] / units[j];
    };
    System result = *this;
    scale(result.mass);
    scale(result.stiffness);
    for (Varying &part : result.varying)
      scale(part.matrix);
    for (Problem::Source &source : result.sources)
      source.load.scale(weights);
    result.u0.scale(units);
    result.v0.scale(units);
    if (term)
      result.term = [=, natural = term](const double t, Vector u, Vector &n,
                                        FullMatrix *const jacobian)
      {
        for (unsigned int i = 0; i < u.size(); ++i)
          u[i] /= units[i];
        Vector values(n.size());
        FullMatrix slopes(jacobian != nullptr ? n.size() : 0);
        natural(t, u, values, jacobian != nullptr ? &slopes : nullptr);
        values.scale(weights);
        n += values;
        scale(slopes);
        if (jacobian != nullptr)
          jacobian->add(1, slopes);
      };
    return result;
  }

  void
  add_chain(FullMatrix &matrix,
            const unsigned int first,
            const unsigned int count,
            const double conductance)
  {
    for (unsigned int i = first; i + 1 < first + count; ++i)
      for (const auto &[row, column] : {std::pair(i, i + 1), {i + 1, i}})
      {
        matrix(row, row) += conductance;
        matrix(row, column) -= conductance;
      }
  }

  Steps
  newton_loop(const System &system, const ParaDiag::Settings &settings)
  {
    NewtonLoop loop(system, settings);
    const Scheme &scheme = settings.scheme;
    const std::vector<double> &p = scheme.parameters();
    if (scheme.family() == Scheme::Family::theta)
      loop.theta(p[0]);
    else if (scheme.family() == Scheme::Family::runge_kutta)
      loop.runge_kutta(scheme.tableau(), settings.n_steps);
    else if (scheme.family() == Scheme::Family::caputo)
      loop.caputo(p[0]);
    else if (scheme.family() == Scheme::Family::newmark)
      loop.newmark(p[0], p[1]);
    else if (scheme.name() == Scheme::bdf(2).name())
      loop.bdf2();
    else
      throw std::logic_error("The oracle does not know " + scheme.name());
    return loop.steps();
  }

  Outcome
  run(const System &system,
      const Data &data,
      const std::function<void(Stepper &)> &prepare)
  {
    Data raw = data;
    raw.matrices = Matrices::raw;
    Stepper stepper(raw);
    stepper.reinit(Sparse(system.mass).matrix, Sparse(system.stiffness).matrix);
    for (const System::Varying &part : system.varying)
      stepper.add_stiffness(Sparse(part.matrix).matrix, part.coefficient);
    for (const Problem::Source &source : system.sources)
      stepper.add_source(source.load, source.amplitude);
    if (system.term)
      stepper.nonlinear_term = [&](const double t, const Vector &u, Vector &n)
      { system.term(t, u, n, nullptr); };
    Sparse jacobian(system.mass, true);
    if (system.term && system.gives_jacobian)
      stepper.set_jacobian(jacobian.matrix,
                           [&](const double t, const Vector &u)
                           {
                             Vector n(u.size());
                             FullMatrix slopes(u.size());
                             system.term(t, u, n, &slopes);
                             jacobian.matrix.copy_from(slopes);
                           });
    if (prepare)
      prepare(stepper);
    Problem start;
    start.u0 = system.u0;
    start.v0 = system.v0;
    return run(stepper, start, data.scheme.is_second_order());
  }

  bool
  has_note(const ParaDiag::Report &report, const std::string &part)
  {
    return std::any_of(report.notes.begin(), report.notes.end(),
                       [&](const std::string &note)
                       { return note.find(part) != std::string::npos; });
  }
} // namespace Tests
