#include "space/pencils/small_pencil.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    bool
    is_diagonal(const ConstView a)
    {
      for (std::size_t j = 0; j < a.n_columns; ++j)
        for (std::size_t i = 0; i < a.n_rows; ++i)
          if (i != j && a(i, j) != 0)
            return false;
      return true;
    }

    Matrix
    diagonal_of(const ConstView a)
    {
      return transposed({a.data, 1, a.n_rows, a.stride + 1});
    }

    /// The square matrix, also of a diagonal.
    Matrix
    full(const ConstView a)
    {
      if (a.n_columns == a.n_rows)
        return Matrix(a);
      Matrix result = identity(a.n_rows);
      scale_rows({a.data, a.data + a.n_rows}, result);
      return result;
    }

    template <typename Number>
    void
    apply_diagonal(const Number *diagonal,
                   const Block<const Number> x,
                   const Block<Number> y)
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          y(i, j) = diagonal[i] * x(i, j);
    }

    void
    apply(const ConstView a, const ConstView x, const View y)
    {
      if (a.n_columns == 1)
        apply_diagonal(a.data, x, y);
      else
        multiply(a, x, y);
    }

    /// Solves with a M + b A for diagonal M and A.
    template <typename Number>
    class DiagonalInverse : public Factorization<Number>
    {
    public:
      DiagonalInverse(const Number a,
                      const ConstView mass,
                      const Number b,
                      const ConstView stiffness)
      {
        for (std::size_t i = 0; i < mass.n_rows; ++i)
          entries.push_back(1. / (a * mass(i, 0) + b * stiffness(i, 0)));
      }

      void
      solve(const Block<Number> x) const override
      {
        apply_diagonal<Number>(entries.data(), x, x);
      }

    private:
      std::vector<Number> entries;
    };

    /// Solves with a small dense matrix by its inverse. Complex vectors are
    /// pairs of reals.
    template <typename Number>
    class DenseInverse : public Factorization<Number>
    {
    public:
      explicit DenseInverse(const ConstView matrix)
        : scratch(matrix.n_rows, 1)
      {
        std::optional<Matrix> result = inverse(matrix);
        if (!result)
          break_down("A projected problem is singular. Change the "
                     "step size or use Method::sequential.");
        entries = std::move(*result);
      }

      void
      solve(const Block<Number> x) const override
      {
        for (std::size_t j = 0; j < x.n_columns; ++j)
        {
          const View column = as_column(reinterpret_cast<double *>(x.column(j)),
                                        scratch.n_rows());
          multiply(entries, column, scratch);
          copy(scratch, column);
        }
      }

    private:
      Matrix entries;
      mutable Matrix scratch;
    };
  } // namespace

  SmallPencil::SmallPencil(Matrix mass_matrix, Matrix stiffness_matrix)
    : mass(std::move(mass_matrix))
    , stiffness(std::move(stiffness_matrix))
  {
    if (!is_diagonal(mass))
      return;
    mass = diagonal_of(mass);
    known.definite_mass =
      std::all_of(mass.column(0), mass.column(0) + mass.n_rows(),
                  [](const double x) { return x > 0; });
    if (is_diagonal(stiffness))
      stiffness = diagonal_of(stiffness);
  }

  void
  SmallPencil::apply_mass(const ConstView x, const View y) const
  {
    apply(mass, x, y);
  }

  void
  SmallPencil::apply_stiffness(const ConstView x, const View y) const
  {
    apply(stiffness, x, y);
  }

  std::unique_ptr<Factorization<double>>
  SmallPencil::factorize(const double a, const double b) const
  {
    if (stiffness.n_columns() == 1)
      return std::make_unique<DiagonalInverse<double>>(a, mass, b, stiffness);
    Matrix sum = scaled(a, full(mass));
    add(b, stiffness, sum);
    return std::make_unique<DenseInverse<double>>(sum);
  }

  std::unique_ptr<Factorization<Complex>>
  SmallPencil::factorize(const Complex a, const Complex b) const
  {
    if (stiffness.n_columns() == 1)
      return std::make_unique<DiagonalInverse<Complex>>(a, mass, b, stiffness);
    const std::size_t n = mass.n_rows();
    const Matrix whole = full(mass);
    Matrix blocks(2 * n, 2 * n);
    for (std::size_t j = 0; j < n; ++j)
      for (std::size_t i = 0; i < n; ++i)
      {
        const Complex entry = a * whole(i, j) + b * stiffness(i, j);
        blocks(2 * i, 2 * j) = blocks(2 * i + 1, 2 * j + 1) = entry.real();
        blocks(2 * i + 1, 2 * j) = entry.imag();
        blocks(2 * i, 2 * j + 1) = -entry.imag();
      }
    return std::make_unique<DenseInverse<Complex>>(blocks);
  }

  std::unique_ptr<Pencil>
  preconditioned_pencil(Matrix t, const double sigma)
  {
    Matrix stiffness = scaled(1 / sigma, difference(identity(t.n_rows()), t));
    return std::make_unique<SmallPencil>(std::move(t), std::move(stiffness));
  }
} // namespace ParaDiag::internal
