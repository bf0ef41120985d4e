#include "common/fractional_pencil.h"

#include "common/blas.h"

#include <paradiag/exceptions.h>

namespace Examples
{
  namespace
  {
    using Complex = FractionalPencil::Complex;

    /// Nothing is factorised for a shift: the Schur forms serve all.
    template <typename Number>
    class ShiftedSolver : public ParaDiag::Factorization<Number>
    {
    public:
      ShiftedSolver(const FractionalPencil &pencil,
                    const Number a,
                    const Number b)
        : pencil(pencil)
        , a(a)
        , b(b)
      {
      }

      void
      solve(const ParaDiag::Block<Number> x) const override
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
          if constexpr (std::is_same_v<Number, Complex>)
            pencil.solve(a, b, x.column(j));
          else
          {
            std::vector<Complex> u(x.column(j), x.column(j) + x.n_rows);
            pencil.solve(a, b, u.data());
            std::transform(u.begin(), u.end(), x.column(j),
                           [](const Complex z) { return z.real(); });
          }
      }

    private:
      const FractionalPencil &pencil;
      const Number a, b;
    };

    void
    multiply(const int m,
             const char *op_a,
             const Complex *a,
             const char *op_b,
             const Complex *b,
             Complex *c)
    {
      const Complex one = 1;
      const Complex zero = 0;
      zgemm_(op_a, op_b, &m, &m, &m, &one, a, &m, b, &m, &zero, c, &m);
    }
  } // namespace

  // The weighted and shifted Grünwald formula, of second order.
  FractionalPencil::Direction::Direction(const int m,
                                         const double order,
                                         const double from_left,
                                         const double from_right)
    : matrix(static_cast<std::size_t>(m) * m)
    , vectors(matrix.size())
  {
    std::vector<double> weights(m + 1, order / 2);
    double binomial = 1;
    for (int k = 1; k <= m; ++k)
    {
      weights[k] = (1 - order / 2) * binomial;
      binomial *= 1 - (order + 1) / k;
      weights[k] += order / 2 * binomial;
    }
    const auto weight = [&](const int lag)
    { return lag >= -1 ? weights[lag + 1] : 0; };
    for (int j = 0; j < m; ++j)
      for (int i = 0; i < m; ++i)
        matrix[i + j * m] =
          -std::pow(m + 1, order) *
          (from_left * weight(i - j) + from_right * weight(j - i));

    triangle.assign(matrix.begin(), matrix.end());
    const int work_size = 64 * m;
    std::vector<Complex> values(m);
    std::vector<Complex> work(work_size);
    std::vector<double> real_work(m);
    int n_sorted = 0;
    int info = 0;
    zgees_("V", "N", nullptr, &m, triangle.data(), &m, &n_sorted, values.data(),
           vectors.data(), &m, work.data(), &work_size, real_work.data(),
           nullptr, &info, 1, 1);
    if (info != 0)
      throw std::runtime_error(
        "LAPACK found no Schur form of a fractional difference matrix.");
  }

  FractionalPencil::FractionalPencil(const unsigned int m)
    : m(static_cast<int>(m))
    , x_direction(this->m, 1.75, 1, 0.2)
    , y_direction(this->m, 1.5, 0.5, 1)
  {
  }

  std::size_t
  FractionalPencil::local_size() const
  {
    return x_direction.matrix.size();
  }

  void
  FractionalPencil::apply_mass(const ParaDiag::Block<const double> x,
                               const ParaDiag::Block<double> y) const
  {
    for (std::size_t j = 0; j < x.n_columns; ++j)
      std::copy_n(x.column(j), x.n_rows, y.column(j));
  }

  void
  FractionalPencil::apply_stiffness(const ParaDiag::Block<const double> x,
                                    const ParaDiag::Block<double> y) const
  {
    const double one = 1;
    const double zero = 0;
    for (std::size_t j = 0; j < x.n_columns; ++j)
    {
      dgemm_("N", "N", &m, &m, &m, &one, x_direction.matrix.data(), &m,
             x.column(j), &m, &zero, y.column(j), &m);
      dgemm_("N", "T", &m, &m, &m, &one, x.column(j), &m,
             y_direction.matrix.data(), &m, &one, y.column(j), &m);
    }
  }

  // With Tx = P S P^H, Ty^T = Ty^H = Q R^H Q^H and U = P Z Q^H: (S + a / b) Z +
  // Z R^H = P^H F Q / b.
  void
  FractionalPencil::solve(const Complex a, const Complex b, Complex *u) const
  {
    if (b == 0.)
    {
      std::transform(u, u + local_size(), u,
                     [a](const Complex z) { return z / a; });
      return;
    }
    std::vector<Complex> shifted = x_direction.triangle;
    for (int i = 0; i < m; ++i)
      shifted[i + i * m] += a / b;

    std::vector<Complex> half(local_size());
    multiply(m, "C", x_direction.vectors.data(), "N", u, half.data());
    multiply(m, "N", half.data(), "N", y_direction.vectors.data(), u);
    const int plus = 1;
    double scale = 1;
    int info = 0;
    ztrsyl_("N", "C", &plus, &m, &m, shifted.data(), &m,
            y_direction.triangle.data(), &m, u, &m, &scale, &info, 1, 1);
    if (info != 0)
      throw ParaDiag::InvalidInput(
        "The shifted fractional operator is singular.");
    multiply(m, "N", x_direction.vectors.data(), "N", u, half.data());
    multiply(m, "N", half.data(), "C", y_direction.vectors.data(), u);
    std::transform(u, u + local_size(), u,
                   [factor = 1. / (b * scale)](const Complex z)
                   { return z * factor; });
  }

  std::unique_ptr<ParaDiag::Factorization<double>>
  FractionalPencil::factorize(const double a, const double b) const
  {
    return std::make_unique<ShiftedSolver<double>>(*this, a, b);
  }

  std::unique_ptr<ParaDiag::Factorization<Complex>>
  FractionalPencil::factorize(const Complex a, const Complex b) const
  {
    return std::make_unique<ShiftedSolver<Complex>>(*this, a, b);
  }

  ParaDiag::Pencil::Properties
  FractionalPencil::properties() const
  {
    Properties known;
    known.definite_mass = true;
    known.thread_safe = true;
    return known;
  }

  void
  FractionalPencil::load(const double t, Vector &f) const
  {
    for (int j = 0; j < m; ++j)
      for (int i = 0; i < m; ++i)
        f[i + j * m] =
          10 * std::sin(3 * t * (i + 1) * (j + 1) / ((m + 1.) * (m + 1.)));
  }

  void
  FractionalPencil::plain_loop(const ParaDiag::Settings &settings,
                               const StepCallback &output) const
  {
    const double dt =
      (settings.final_time - settings.initial_time) / settings.n_steps;
    const auto solver = factorize(1 / dt, 1.);
    Vector u(local_size());
    Vector f(local_size());
    for (unsigned int k = 1; k <= settings.n_steps; ++k)
    {
      const double t = settings.initial_time + k * dt;
      load(t, f);
      u.sadd(1 / dt, f);
      solver->solve({u.data(), u.size(), 1, u.size()});
      output(t, u, k);
    }
  }
} // namespace Examples
