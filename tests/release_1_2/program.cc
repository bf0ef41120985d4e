// A program on what release 1.2 added to the interface. Later releases must
// compile it and pass it, so the files in this folder must not be edited.

#include <paradiag/gradient.h>
#include <paradiag/time_stepper.h>

#include <deal.II/lac/sparse_matrix.h>

#include <iostream>

namespace
{
  using Vector = dealii::Vector<double>;
  using SparseMatrix = dealii::SparseMatrix<double>;
  using Stepper = ParaDiag::TimeStepper<Vector>;
  using ParaDiag::Method;
  using ParaDiag::Report;
  using ParaDiag::Scheme;

  constexpr unsigned int n = 200;
  constexpr double h = 1. / (n + 1);

  void
  expect(const bool condition, const std::string &what)
  {
    if (!condition)
      throw std::runtime_error(what + " is wrong.");
  }

  void
  expect_close(Vector value, const Vector &reference, const std::string &what)
  {
    expect(value.size() == reference.size(), what);
    value -= reference;
    const double difference = value.linfty_norm() / reference.linfty_norm();
    std::cout << what << ": difference " << difference << '\n';
    expect(difference < 2e-6, what);
  }

  /// Linear elements on the unit interval. Their modes are sines, so every
  /// scheme has a closed solution: a factor for each mode.
  class Program
  {
  public:
    Program()
      : pattern(n, n, 3)
    {
      for (unsigned int i = 1; i < n; ++i)
        pattern.add(i, i - 1);
      pattern.symmetrize();
      pattern.compress();
      mass.reinit(pattern);
      laplace.reinit(pattern);
      for (const auto &entry : pattern)
      {
        const bool is_diagonal = entry.row() == entry.column();
        mass.set(entry.row(), entry.column(), (is_diagonal ? 4 : 1) * h / 6);
        laplace.set(entry.row(), entry.column(), (is_diagonal ? 2 : -1) / h);
      }
    }

    void
    check_times() const
    {
      for (const Method method : {Method::automatic, Method::diagonalization})
      {
        Stepper::AdditionalData data;
        data.method = method;
        for (unsigned int k = 0; k < 24; ++k)
          data.times.push_back(1e-3 * std::pow(1.25, k));
        Stepper stepper(data);
        stepper.reinit(mass, laplace);
        const Report report = check_solve(stepper, backward_euler(data.times),
                                          "times, " + to_string(method));
        expect(report.n_steps == 24, "Report::n_steps");
        expect(method == Method::automatic || report.method == method,
               "Report::method");

        const std::vector<double> times{0.01, 0.03, 0.1};
        stepper.set_times(0, times);
        check_solve(stepper, backward_euler(times), "set_times");
      }
    }

    void
    check_adaptive_schemes() const
    {
      Stepper::AdditionalData data;
      data.times = {0.02, 0.05, 0.1};
      data.scheme = Scheme::adaptive(1e-6);
      expect(data.scheme.accuracy() == 1e-6, "Scheme::accuracy");
      Stepper heat(data);
      heat.reinit(mass, laplace);
      std::vector<double> delivered;
      heat.output_step = [&](const double t, const Vector & /*u*/, auto)
      { delivered.push_back(t); };
      const Report report = check_solve(
        heat, state([](const double rate) { return std::exp(-0.1 * rate); }),
        "adaptive");
      expect(delivered == data.times, "The list of delivered times");
      expect(report.error <= 1e-6, "Report::error");

      data.scheme = Scheme::adaptive_second_order(1e-6);
      Stepper wave(data);
      wave.reinit(mass, laplace);
      Vector u = initial();
      Vector v(n);
      wave.solve(u, v);
      expect_close(u,
                   state([](const double rate)
                         { return std::cos(0.1 * std::sqrt(rate)); }),
                   "adaptive_second_order");
    }

    /// A second field, 1e12 times as small, with half the conductivity.
    void
    check_scales() const
    {
      dealii::SparsityPattern both(2 * n, 2 * n, 3);
      for (const auto &entry : pattern)
        for (const unsigned int first : {0U, n})
          both.add(first + entry.row(), first + entry.column());
      both.compress();
      SparseMatrix m(both);
      SparseMatrix a(both);
      Vector u(2 * n);
      Vector sizes(2 * n);
      const Vector start = initial();
      for (const auto &entry : both)
      {
        const unsigned int i = entry.row();
        const unsigned int j = entry.column();
        m.set(i, j, mass(i % n, j % n));
        a.set(i, j, laplace(i % n, j % n) * (i < n ? 1 : 0.5));
        sizes[i] = i < n ? 1 : 1e-12;
        u[i] = sizes[i] * start[i % n];
      }

      Stepper stepper(equal_steps(256));
      stepper.reinit(m, a);
      stepper.set_scales(sizes);
      stepper.solve(u);
      Vector small(u.begin() + n, u.end());
      small *= 1e12;
      expect_close(small, backward_euler(256, 0.5), "set_scales");
    }

    void
    check_repeated_solves() const
    {
      Stepper stepper(equal_steps(512));
      stepper.reinit(mass, laplace);
      const Vector reference = backward_euler(512, 1);
      check_solve(stepper, reference, "first solve");
      for (unsigned int count = 0; count < 6; ++count)
        expect(
          check_solve(stepper, reference, "repeated solve").n_factorizations ==
            0,
          "The number of factorisations in a repeated solve");
    }

    void
    check_adi() const
    {
      Stepper::AdditionalData data = equal_steps(32);
      data.method = Method::low_rank_update;
      data.correction = ParaDiag::Correction::adi;
      expect(to_string(data.correction) == "adi", "The name of ADI");
      data.scheme = Scheme::from_name("BACKWARD_EULER");
      Stepper stepper(data);
      stepper.reinit(mass, laplace);
      check_solve(stepper, backward_euler(32, 1), "ADI");
    }

    /// J = 2 w . u(T), half from a probe and half from the state.
    void
    check_gradient() const
    {
      constexpr unsigned int n_steps = 32;
      const Vector w = initial();
      Stepper stepper(equal_steps(n_steps));
      stepper.reinit(mass, laplace);
      stepper.add_probe(w, [](double /*t*/, double /*value*/) {});
      Vector load(n);
      mass.vmult(load, w);
      stepper.add_source(load, [](double /*t*/) { return 0.; });
      stepper.add_stiffness(laplace, [](double /*t*/) { return 0.; });

      ParaDiag::Objective<Vector> objective;
      objective.probe_derivative = [](unsigned int /*probe*/, const auto step)
      { return step == n_steps ? 1. : 0.; };
      objective.state_derivative =
        [&](double /*t*/, const Vector & /*u*/, const auto step, Vector &by_u)
      { by_u.add(step == n_steps ? 1 : 0, w); };
      Vector u = initial();
      const ParaDiag::Gradient<Vector> gradient =
        stepper.gradient(u, objective);

      const Vector last = backward_euler(n_steps, 1);
      expect_close(u, last, "The state after gradient()");
      Vector twice = last;
      twice *= 2;
      expect_close(gradient.initial_state, twice, "Gradient::initial_state");

      // By a factor on A, by one on M, and by a constant amplitude.
      const double dt = 0.1 / n_steps;
      const auto by = [&](const auto factor)
      { return 2 * (w * state(factor)); };
      const double by_factor =
        by([&](const double rate)
           { return -0.1 * rate * std::pow(1 + dt * rate, -1. - n_steps); });
      const double by_amplitude =
        by([&](const double rate)
           { return (1 - std::pow(1 + dt * rate, -1. * n_steps)) / rate; });
      const auto sum = [](const ParaDiag::Gradient<Vector>::Series &series)
      {
        double total = 0;
        for (const auto &[t, derivative] : series)
          total += derivative;
        return total;
      };
      const auto along = [](const ParaDiag::Gradient<Vector>::Pairs &pairs,
                            const SparseMatrix &change)
      {
        double total = 0;
        for (const auto &[left, right] : pairs)
          total += change.matrix_scalar_product(left, right);
        return total;
      };
      expect_close(Vector{along(gradient.stiffness, laplace) / by_factor,
                          along(gradient.mass, mass) / -by_factor,
                          sum(gradient.coefficients.at(0)) / by_factor,
                          sum(gradient.amplitudes.at(0)) / by_amplitude},
                   Vector{1., 1., 1., 1.}, "The other derivatives");
      expect(gradient.damping.empty() &&
               gradient.initial_velocity.size() == 0 &&
               gradient.report.n_steps == n_steps,
             "The rest of the Gradient");
    }

  private:
    static Stepper::AdditionalData
    equal_steps(const unsigned int n_steps)
    {
      Stepper::AdditionalData data;
      data.final_time = 0.1;
      data.n_steps = n_steps;
      return data;
    }

    /// The initial state, with each mode times the factor of its eigenvalue.
    static Vector
    state(const std::function<double(double)> &factor)
    {
      Vector u(n);
      for (const unsigned int k : {1, 2, 5})
      {
        const double angle = dealii::numbers::PI * k * h;
        const double rate =
          6 / (h * h) * (1 - std::cos(angle)) / (2 + std::cos(angle));
        for (unsigned int i = 0; i < n; ++i)
          u[i] += factor(rate) * std::sin(angle * (i + 1)) / k;
      }
      return u;
    }

    static Vector
    initial()
    {
      return state([](double /*rate*/) { return 1; });
    }

    static Vector
    backward_euler(const unsigned int n_steps, const double conductivity)
    {
      return state(
        [=](const double rate) {
          return std::pow(1 + 0.1 / n_steps * conductivity * rate,
                          -1. * n_steps);
        });
    }

    static Vector
    backward_euler(const std::vector<double> &times)
    {
      return state(
        [&](const double rate)
        {
          double factor = 1;
          for (std::size_t k = 0; k < times.size(); ++k)
            factor /= 1 + (times[k] - (k > 0 ? times[k - 1] : 0)) * rate;
          return factor;
        });
    }

    static Report
    check_solve(Stepper &stepper,
                const Vector &reference,
                const std::string &what)
    {
      Vector u = initial();
      Report report = stepper.solve(u);
      expect_close(u, reference, what);
      return report;
    }

    dealii::SparsityPattern pattern;
    SparseMatrix mass, laplace;
  };
} // namespace

int
main()
{
  try
  {
    const Program program;
    program.check_times();
    program.check_adaptive_schemes();
    program.check_scales();
    program.check_repeated_solves();
    program.check_adi();
    program.check_gradient();
  }
  catch (const std::exception &error)
  {
    std::cerr << error.what() << '\n';
    return 1;
  }
  return 0;
}
