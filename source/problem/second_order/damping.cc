#include "problem/second_order/damping.h"

#include "base/linalg/dense.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// [x; 0]
    Matrix
    on_top(const ConstView x)
    {
      return padded(x, 2 * x.n_rows, x.n_columns);
    }

    /// [0; x]
    Matrix
    below(const ConstView x)
    {
      return stacked(Matrix(x.n_rows, x.n_columns), x);
    }

    /// y += factor * (the combination) * x
    template <typename Number, typename Source>
    void
    add_product(const MatrixFamily &family,
                const Number factor,
                const MatrixWeights<double> &mix,
                const Source x,
                const Block<Number> y)
    {
      family.add_to(mixed(factor, mix, Number(), {}), x, y);
    }
  } // namespace

  // Any quadratic in 1 - z = dt p is homogeneous in p and q, since 1 = q + (1 -
  // gamma) dt p.
  DampedPencil::Combinations
  DampedPencil::Combinations::of(const StepRule &rule,
                                 const double gamma,
                                 const double dt)
  {
    const double lag = 1 - gamma;
    Combinations sums;
    for (const Symbol *symbol :
         {&rule.equation.mass, &rule.equation.stiffness, &rule.damping})
    {
      const Symbol::Differences &c = *symbol->differences();
      sums.inertia.push_back(dt * dt * (lag * lag * c[0] + lag * c[1] + c[2]));
      sums.friction.push_back(dt * (2 * lag * c[0] + c[1]));
      sums.elasticity.push_back(c[0]);
    }
    return sums;
  }

  /// Solves a shifted system of the first-order form, which has twice the
  /// unknowns, by eliminating half of them. What is factorised is a sum of M, C
  /// and A, which has the size of the mesh.
  template <typename Number>
  class DampedPencil::Solver : public Factorization<Number>
  {
  public:
    Solver(const DampedPencil &pencil, const Number a, const Number b)
      : pencil(pencil)
      , a(a)
      , b(b)
      , factors(pencil.family->factorize(pencil.quadratic(a, b)))
    {
      require(factors != nullptr,
              "The matrix a^2 M + a b C + b^2 A is singular for a = ", a,
              ", b = ", b,
              ". If M, C and A share a null vector, constrain it. If not, "
              "change the step size or alpha.");
    }

    void
    solve(const Block<Number> x) const override
    {
      solve_roughly(x, 0);
    }

    void
    solve_roughly(const Block<Number> x, const double accuracy) const override
    {
      const Combinations &mixes = pencil.mixes;
      const Block<Number> first = x.rows(0, pencil.n);
      const Block<Number> second = x.rows(pencil.n, pencil.n);
      const auto for_entries = [&](const auto &body)
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
          for (std::size_t i = 0; i < pencil.n; ++i)
            body(first(i, j), second(i, j), pencil.row_weights[i]);
      };

      // One of u and d / dt from the quadratic, and the other from a u - b d /
      // dt = r.
      const bool for_velocity = a != 0.;
      for_entries(
        [&](Number &r, Number &s, const double weight)
        {
          r /= weight;
          s *= for_velocity ? a : b;
        });
      add_product(*pencil.family, for_velocity ? -b : b,
                  for_velocity ? mixes.elasticity : mixes.friction, first,
                  second);
      factors->solve_roughly(second, accuracy);
      const Number inverse = 1. / (for_velocity ? a : b);
      for_entries(
        [&](Number &r, Number &s, double /*weight*/)
        {
          const Number u = for_velocity ? (r + b * s) * inverse : s;
          s = pencil.dt * (for_velocity ? s : -r * inverse);
          r = u + (1 - pencil.gamma) * s;
        });
    }

  private:
    const DampedPencil &pencil;
    const Number a, b;
    const Factors<Number> factors;
  };

  DampedPencil::DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                             const SchemeRules &rules,
                             const double run_length)
    : DampedPencil(
        std::move(matrices),
        Combinations::of(rules.main, rules.velocity->gamma, rules.step_size),
        rules.velocity->gamma,
        rules.step_size,
        run_length)
  {
  }

  DampedPencil::DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                             MatrixWeights<double> damping,
                             const double time_unit,
                             const double run_length)
    : DampedPencil(std::move(matrices),
                   {{1}, std::move(damping), {0, 1}},
                   1,
                   time_unit,
                   run_length)
  {
  }

  DampedPencil::DampedPencil(std::shared_ptr<const MatrixFamily> matrices,
                             Combinations combinations,
                             const double gamma,
                             const double dt,
                             const double run_length)
    : family(std::move(matrices))
    , n(family->local_size())
    , gamma(gamma)
    , dt(dt)
    , duration(run_length)
    , mixes(std::move(combinations))
    , row_weights(family->row_magnitudes(
        quadratic(1 / std::sqrt(duration), dt / std::sqrt(duration))))
  {
    // A row that is empty makes the pencil singular, not these weights.
    std::replace(row_weights.begin(), row_weights.end(), 0., 1.);
  }

  bool
  DampedPencil::suits(const SchemeRules &rules) const
  {
    constexpr double last_digits = 64 * epsilon;
    const Combinations other =
      Combinations::of(rules.main, rules.velocity->gamma, dt);
    const auto same =
      [](const MatrixWeights<double> &x, const MatrixWeights<double> &y)
    {
      return std::equal(x.begin(), x.end(), y.begin(),
                        [](const double a, const double b) {
                          return std::abs(a - b) <= last_digits * std::abs(a);
                        });
    };
    return rules.velocity->gamma == gamma && same({dt}, {rules.step_size}) &&
           same(mixes.inertia, other.inertia) &&
           same(mixes.friction, other.friction);
  }

  WindowEquation
  DampedPencil::equation() const
  {
    return {Symbol(std::vector{1 / dt, -1 / dt}),
            Symbol(std::vector{gamma, 1 - gamma})};
  }

  Matrix
  DampedPencil::averaged(const ConstView x) const
  {
    Matrix u(x.rows(0, n));
    add(gamma - 1, x.rows(n, n), u);
    return u;
  }

  template <typename Number>
  MatrixWeights<Number>
  DampedPencil::quadratic(const Number a, const Number b) const
  {
    MatrixWeights<Number> mix =
      mixed(a * a, mixes.inertia, a * b, mixes.friction);
    mix[stiffness_term] += b * b * mixes.elasticity[stiffness_term];
    return mix;
  }

  void
  DampedPencil::apply_mass(const ConstView x, const View y) const
  {
    copy(x.rows(0, n), y.rows(0, n));
    add(gamma - 1, x.rows(n, n), y.rows(0, n));
    scale_rows(row_weights, y.rows(0, n));
    set_zero(y.rows(n, n));
    add_product(*family, 1 / dt, mixes.inertia, x.rows(n, n), y.rows(n, n));
  }

  void
  DampedPencil::apply_stiffness(const ConstView x, const View y) const
  {
    assign(-1 / dt, x.rows(n, n), y.rows(0, n));
    scale_rows(row_weights, y.rows(0, n));
    set_zero(y.rows(n, n));
    add_product(*family, 1 / dt, mixes.friction, x.rows(n, n), y.rows(n, n));
    family->add_to(mixes.elasticity, averaged(x), y.rows(n, n));
  }

  Factors<double>
  DampedPencil::factorize(const double a, const double b) const
  {
    return std::make_unique<Solver<double>>(*this, a, b);
  }

  Factors<Complex>
  DampedPencil::factorize(const Complex a, const Complex b) const
  {
    if (family->is_iterative())
      return nullptr;
    return std::make_unique<Solver<Complex>>(*this, a, b);
  }

  Pencil::Properties
  DampedPencil::properties() const
  {
    Properties known = family->properties(mixes.inertia, mixes.elasticity);
    known.symmetric = known.definite_mass = false;
    return known;
  }

  std::vector<double>
  DampedPencil::row_magnitudes(const double a, const double b) const
  {
    std::vector<double> magnitudes = row_weights;
    const std::vector<double> second = family->row_magnitudes(quadratic(a, b));
    magnitudes.insert(magnitudes.end(), second.begin(), second.end());
    return magnitudes;
  }

  // u^T A' u + v^T M' v, and enough of M' to see a rigid motion.
  std::function<void(ConstView, View)>
  DampedPencil::energy() const
  {
    if (const Properties undamped = family->properties({1}, mixes.elasticity);
        !undamped.symmetric || !undamped.definite_mass)
      return {};
    return [this](const ConstView x, const View y)
    {
      set_zero(y);
      family->add_to(
        mixed(1., mixes.elasticity, 1 / (duration * duration), {1}),
        averaged(x), y.rows(0, n));
      add(gamma - 1, y.rows(0, n), y.rows(n, n));
      add_product(*family, 1 / (dt * dt), {1}, x.rows(n, n), y.rows(n, n));
    };
  }

  DoubledWindow::DoubledWindow(const Window &original)
    : original(original)
    , start(on_top(original.start))
    , earlier_change(on_top(original.earlier_change))
    , window{
        *this, original.n_steps, original.n_later_steps, original.peaks,
        start, earlier_change,   original.terms,         original.load_error}
  {
  }

  Matrix
  DoubledWindow::dense() const
  {
    return below(original.load.dense());
  }

  Factored
  DoubledWindow::factored(const Compression &compression) const
  {
    Compression half = compression;
    half.weights.erase(half.weights.begin(),
                       half.weights.begin() +
                         static_cast<Index>(half.weights.size() / 2));
    Factored result = original.load.factored(half);
    if (auto *const load = std::get_if<FactoredLoad>(&result))
    {
      load->factors.left = below(load->factors.left);
      load->dropped = below(load->dropped);
    }
    return result;
  }

  Solution
  DoubledWindow::displacements(Solution doubled)
  {
    Matrix &x = doubled.factors ? doubled.factors->left : doubled.dense;
    for (Matrix *const part : {&x, &doubled.last_states})
      *part = Matrix(part->rows(0, part->n_rows() / 2));
    return doubled;
  }
} // namespace ParaDiag::internal
