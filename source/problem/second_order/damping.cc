#include "problem/second_order/damping.h"

#include "base/linalg/dense.h"
#include "space/pencils/sparse_pencil.h"

#include <boost/math/special_functions/binomial.hpp>

namespace ParaDiag::internal
{
  namespace
  {
    /// The coefficient of x^k in (1 + factor x)^n.
    double
    binomial_term(const std::size_t n, const std::size_t k, const double factor)
    {
      return k > n ?
               0 :
               boost::math::binomial_coefficient<double>(
                 static_cast<unsigned int>(n), static_cast<unsigned int>(k)) *
                 std::pow(factor, k);
    }

    /// Unlike std::pow(), this is exact for a complex zero.
    template <typename Number>
    Number
    power(const Number x, const std::size_t n)
    {
      Number result = 1;
      for (std::size_t k = 0; k < n; ++k)
        result *= x;
      return result;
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

  // Any polynomial in 1 - z = dt p is homogeneous in p and q, since 1 = q + (1
  // - gamma) dt p.
  DampedPencil::Combinations
  DampedPencil::combinations_of(const SchemeRules &rules, const double dt)
  {
    const StepRule &rule = rules.main;
    const std::size_t degree = rules.n_start_steps + 1;
    Combinations sums(degree + 1);
    for (const Symbol *symbol :
         {&rule.equation.mass, &rule.equation.stiffness, &rule.damping})
      for (std::size_t i = 0; i <= degree; ++i)
      {
        double sum = 0;
        for (std::size_t j = 0; j <= i; ++j)
          sum += (*symbol->differences())[j] *
                 binomial_term(degree - j, i - j, 1 - rules.velocity->gamma);
        sums[i].push_back(std::pow(dt, i) * sum);
      }
    return sums;
  }

  /// Solves a shifted system of the first-order form by eliminating all rates
  /// but one. What is factorised is a sum of M, C and A, which has the size of
  /// the mesh.
  template <typename Number>
  class DampedPencil::Solver : public Factorization<Number>
  {
  public:
    Solver(const DampedPencil &pencil, const Number a, const Number b)
      : pencil(pencil)
      , a(a)
      , b(b)
      , factors(pencil.family->factorize(pencil.polynomial(a, b)))
    {
      if (factors == nullptr)
        throw InvalidInput(pencil.family->singularity("a^2 M + a b C + b^2 A",
                                                      "M, C and A", a, b));
    }

    void
    solve(const Block<Number> x) const override
    {
      solve_roughly(x, 0);
    }

    void
    solve_roughly(const Block<Number> x, const double accuracy) const override
    {
      const std::size_t n = pencil.n;
      const std::size_t last = pencil.degree - 1;
      const auto block = [&](const std::size_t i) { return x.rows(i * n, n); };
      const auto for_entries = [&](const auto &body)
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
          for (std::size_t row = 0; row < n; ++row)
            body(x.column(j) + row, row);
      };

      // Each a w_i - b w_(i+1) = r_i gives w_i from the last rate, which the
      // polynomial is solved for. For a = 0 it gives w_(i+1), and the first
      // rate is left.
      const Number inverse = a != 0. ? 1. / a : -1. / b;
      const Number ratio = a != 0. ? b / a : 0;
      std::array<Number, 2> factor{};
      for (std::size_t i = 0; i < last; ++i)
        factor[i] = inverse / std::pow(pencil.dt, i);
      for_entries(
        [&](Number *const w, const std::size_t row)
        {
          Number next = 0;
          for (std::size_t i = last; i-- > 0;)
            next = w[i * n] =
              factor[i] * w[i * n] / pencil.row_weights[row] + ratio * next;
        });
      for (std::size_t i = 0; i < last; ++i)
        add_product(*pencil.family, -b, pencil.mixes[a != 0. ? i : i + 1],
                    block(i), block(last));
      factors->solve_roughly(block(last), accuracy);

      std::array<Number, 3> shares{};
      for (std::size_t i = 0; i <= last; ++i)
        shares[i] = power(a, i) * power(b, last - i);
      const ConstView weights = pencil.rate_weights;
      for_entries(
        [&](Number *const w, std::size_t /*row*/)
        {
          const Number solution = std::exchange(w[last * n], 0);
          for (std::size_t i = last + 1; i-- > 0;)
          {
            Number rate = shares[i] * solution + (a != 0. ? w[i * n] :
                                                  i > 0   ? w[(i - 1) * n] :
                                                            0);
            for (std::size_t k = i + 1; k <= last; ++k)
              rate -= weights(i, k) * w[k * n];
            w[i * n] = rate / weights(i, i);
          }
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
    : DampedPencil(std::move(matrices),
                   combinations_of(rules, rules.step_size),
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
                   {{0, 1}, std::move(damping), {1}},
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
    , rate_weights(degree, degree)
    , row_weights(family->row_magnitudes(polynomial(1 / dt, 1.)))
  {
    for (double &weight : row_weights)
      weight *= dt * dt / duration;
    for (std::size_t i = 0; i < degree; ++i)
      for (std::size_t k = i; k < degree; ++k)
        rate_weights(i, k) =
          binomial_term(degree - 1 - i, k - i, gamma - 1) / std::pow(dt, i);

    // A row that is empty makes the pencil singular, not these weights.
    std::replace(row_weights.begin(), row_weights.end(), 0., 1.);
  }

  bool
  DampedPencil::suits(const SchemeRules &rules) const
  {
    constexpr double last_digits = 64 * epsilon;
    const Combinations other = combinations_of(rules, dt);
    const auto same =
      [](const MatrixWeights<double> &x, const MatrixWeights<double> &y)
    {
      return std::equal(x.begin(), x.end(), y.begin(),
                        [](const double a, const double b) {
                          return std::abs(a - b) <= last_digits * std::abs(a);
                        });
    };
    return rules.velocity->gamma == gamma && same({dt}, {rules.step_size}) &&
           std::equal(mixes.begin(), mixes.end(), other.begin(), other.end(),
                      same);
  }

  WindowEquation
  DampedPencil::equation() const
  {
    return {Symbol(std::vector{1 / dt, -1 / dt}),
            Symbol(std::vector{gamma, 1 - gamma})};
  }

  Matrix
  DampedPencil::rates(const ConstView x) const
  {
    Matrix w(x.n_rows, x.n_columns, Pages::recycled);
    for (std::size_t i = 0; i < degree; ++i)
    {
      assign(rate_weights(i, i), x.rows(i * n, n), w.rows(i * n, n));
      for (std::size_t k = i + 1; k < degree; ++k)
        add(rate_weights(i, k), x.rows(k * n, n), w.rows(i * n, n));
    }
    return w;
  }

  template <typename Number>
  MatrixWeights<Number>
  DampedPencil::polynomial(const Number a, const Number b) const
  {
    MatrixWeights<Number> sum;
    for (std::size_t i = 0; i <= degree; ++i)
    {
      sum.resize(std::max(sum.size(), mixes[i].size()));
      for (std::size_t term = 0; term < mixes[i].size(); ++term)
        sum[term] += power(a, i) * power(b, degree - i) * mixes[i][term];
    }
    return sum;
  }

  void
  DampedPencil::apply_mass(const ConstView x, const View y) const
  {
    const Matrix w = rates(x);
    const std::size_t last = (degree - 1) * n;
    for (std::size_t i = 0; i + 1 < degree; ++i)
    {
      assign(std::pow(dt, i), w.rows(i * n, n), y.rows(i * n, n));
      scale_rows(row_weights, y.rows(i * n, n));
    }
    family->apply(mixes[degree], w.rows(last, n), y.rows(last, n));
  }

  void
  DampedPencil::apply_stiffness(const ConstView x, const View y) const
  {
    const Matrix w = rates(x);
    const View last = y.rows((degree - 1) * n, n);
    family->apply(mixes[0], w.rows(0, n), last);
    for (std::size_t i = 1; i < degree; ++i)
    {
      assign(-std::pow(dt, i - 1), w.rows(i * n, n), y.rows((i - 1) * n, n));
      scale_rows(row_weights, y.rows((i - 1) * n, n));
      family->add_to(mixes[i], w.rows(i * n, n), last);
    }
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
    Properties known = family->properties(mixes[degree], mixes[0]);
    known.symmetric = known.definite_mass = false;
    return known;
  }

  std::vector<double>
  DampedPencil::row_magnitudes(const double a, const double b) const
  {
    // The rows of every degree are weighted like those of degree two.
    const double excess = std::pow(std::abs(a) * dt + std::abs(b), degree - 2);
    std::vector<double> magnitudes;
    for (std::size_t i = 1; i < degree; ++i)
      magnitudes.insert(magnitudes.end(), row_weights.begin(),
                        row_weights.end());
    for (const double magnitude : family->row_magnitudes(polynomial(a, b)))
      magnitudes.push_back(magnitude / excess);
    return magnitudes;
  }

  // The energy of the first two rates, and enough of M to see a rigid motion.
  // The third has the share that Newmark's updates give the acceleration.
  std::function<void(ConstView, View)>
  DampedPencil::energy() const
  {
    if (const Properties undamped = family->properties({1}, mixes[0]);
        !undamped.symmetric || !undamped.definite_mass)
      return {};
    const Combinations weights{
      mixed(1., mixes[0], 1 / (duration * duration), {1}),
      {1},
      {std::pow((gamma - 0.5) * dt / 2, 2)}};
    return [this, weights](const ConstView x, const View y)
    {
      const Matrix w = rates(x);
      Matrix image(n, x.n_columns, Pages::recycled);
      set_zero(y);
      for (std::size_t i = 0; i < degree; ++i)
      {
        family->apply(weights[i], w.rows(i * n, n), image);
        for (std::size_t k = i; k < degree; ++k)
          add(rate_weights(i, k), image, y.rows(k * n, n));
      }
    };
  }

  ExtendedWindow::ExtendedWindow(const Window &original,
                                 const DampedPencil &pencil)
    : original(original)
    , n(original.start.n_rows)
    , n_extended(pencil.local_size())
    , start(padded(original.start, n_extended, 1))
    , earlier_change(padded(original.earlier_change, n_extended, 1))
    , window{*this,
             original.n_steps,
             original.n_later_steps,
             original.peaks,
             start,
             earlier_change,
             original.terms,
             original.load_error,
             original.probed}
  {
  }

  Matrix
  ExtendedWindow::dense() const
  {
    return below(original.load.dense(), n_extended);
  }

  Factored
  ExtendedWindow::factored(const Compression &compression) const
  {
    Compression own = compression;
    if (!own.weights.empty())
      own.weights.erase(own.weights.begin(),
                        own.weights.end() - static_cast<Index>(n));
    Factored result = original.load.factored(own);
    if (auto *const load = std::get_if<FactoredLoad>(&result))
    {
      load->factors.left = below(load->factors.left, n_extended);
      load->dropped = below(load->dropped, n_extended);
    }
    return result;
  }

  Solution
  ExtendedWindow::displacements(Solution extended) const
  {
    Matrix &x = extended.factors ? extended.factors->left : extended.dense;
    for (Matrix *const part : {&x, &extended.last_states})
      *part = Matrix(part->rows(0, std::min(n, part->n_rows())));
    return extended;
  }
} // namespace ParaDiag::internal
