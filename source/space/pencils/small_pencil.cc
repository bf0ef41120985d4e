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

    /// The solver for a M + b A, if M and A are these diagonals.
    template <typename Number>
    Factors<Number>
    diagonal_solver(const Number a,
                    const ConstView mass,
                    const Number b,
                    const ConstView stiffness)
    {
      std::vector<Number> entries(mass.n_rows);
      for (std::size_t i = 0; i < mass.n_rows; ++i)
        entries[i] = 1. / (a * mass(i, 0) + b * stiffness(i, 0));
      return solver_from<Number>(
        [entries](const Block<Number> x)
        { apply_diagonal<Number>(entries.data(), x, x); });
    }

    /// Solves with a small dense @p matrix by its inverse. Complex vectors are
    /// pairs of reals.
    template <typename Number>
    Factors<Number>
    dense_solver(const ConstView matrix)
    {
      std::optional<Matrix> entries = inverse(matrix);
      if (!entries)
        break_down("A projected problem is singular. Change the step size or "
                   "use Method::sequential.");
      return solver_from<Number>(
        [entries = std::move(*entries),
         scratch = Matrix(matrix.n_rows, 1)](const Block<Number> x) mutable
        {
          for (std::size_t j = 0; j < x.n_columns; ++j)
          {
            const View column = as_reals(x.columns(j, 1));
            multiply(entries, column, scratch);
            copy(scratch, column);
          }
        });
    }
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

  Factors<double>
  SmallPencil::factorize(const double a, const double b) const
  {
    if (stiffness.n_columns() == 1)
      return diagonal_solver(a, mass, b, stiffness);
    Matrix sum = scaled(a, full(mass));
    add(b, stiffness, sum);
    return dense_solver<double>(sum);
  }

  Factors<Complex>
  SmallPencil::factorize(const Complex a, const Complex b) const
  {
    if (stiffness.n_columns() == 1)
      return diagonal_solver(a, mass, b, stiffness);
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
    return dense_solver<Complex>(blocks);
  }

  std::unique_ptr<Pencil>
  preconditioned_pencil(Matrix t, const double sigma)
  {
    Matrix stiffness = scaled(1 / sigma, difference(identity(t.n_rows()), t));
    return std::make_unique<SmallPencil>(std::move(t), std::move(stiffness));
  }
} // namespace ParaDiag::internal
