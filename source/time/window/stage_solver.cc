#include "time/window/stage_solver.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Zeroes the entries that only rounding has filled.
    void
    clean(ComplexMatrix &a)
    {
      const double noise = 8 * epsilon * max_norm(split(a));
      for (std::size_t j = 0; j < a.n_columns(); ++j)
        for (std::size_t i = 0; i < a.n_rows(); ++i)
          if (std::abs(a(i, j)) < noise)
            a(i, j) = 0;
    }

    bool
    is_lower_triangular(const ComplexMatrix &a)
    {
      for (std::size_t j = 0; j < a.n_columns(); ++j)
        for (std::size_t i = 0; i < j; ++i)
          if (a(i, j) != 0.)
            return false;
      return true;
    }

    double
    as(const double & /*type*/, const Complex x)
    {
      return x.real();
    }
    Complex
    as(const Complex & /*type*/, const Complex x)
    {
      return x;
    }
  } // namespace

  StageSolver::StageSolver(SolverCache &cache,
                           ComplexMatrix mass_weights,
                           ComplexMatrix stiffness_weights,
                           const Retention retention)
    : pencil(cache.pencil)
    , mass(std::move(mass_weights))
    , stiffness(std::move(stiffness_weights))
  {
    const std::size_t s = mass.n_rows();
    clean(mass);
    clean(stiffness);
    if ((!is_lower_triangular(mass) || !is_lower_triangular(stiffness)) &&
        !diagonalize())
    {
      // The stages are numbered backwards to make QZ's upper triangles lower
      // ones.
      const GeneralizedSchur form = qz(mass, stiffness);
      to_triangle = ComplexMatrix(s, s);
      to_stages = ComplexMatrix(s, s);
      for (std::size_t j = 0; j < s; ++j)
        for (std::size_t i = 0; i < s; ++i)
        {
          mass(i, j) = form.first(s - 1 - i, s - 1 - j);
          stiffness(i, j) = form.second(s - 1 - i, s - 1 - j);
          to_triangle(i, j) = std::conj(form.left(i, s - 1 - j));
          to_stages(i, j) = form.right(j, s - 1 - i);
        }
      clean(mass);
      clean(stiffness);
    }
    for (std::size_t i = 0; i < s; ++i)
      solvers.push_back(cache.get(mass(i, i), stiffness(i, i), retention));
  }

  bool
  StageSolver::diagonalize()
  {
    constexpr double largest_condition = 30;
    const std::size_t s = mass.n_rows();
    const Matrix first = split(mass);
    const Matrix second = split(stiffness);
    const std::optional<Matrix> inertia = inverse(first.columns(0, s));
    if (!inertia ||
        max_norm(first.columns(s, s)) + max_norm(second.columns(s, s)) > 0)
      return false;

    // LAPACK makes the largest entry of an eigenvector real.
    const Eigensystem<Complex> modes =
      eigensystem(product(*inertia, second.columns(0, s)));
    std::vector<Complex> values;
    Matrix parts(s, 0);
    for (std::size_t j = 0; j < s; ++j)
    {
      const Complex value = modes.values[j];
      const Matrix vector = split(modes.vectors.columns(j, 1));
      if (std::abs(value.imag()) <= 64 * epsilon * std::abs(value))
        values.emplace_back(value.real());
      else if (value.imag() < 0)
        values.insert(values.end(), {std::conj(value), value});
      parts = side_by_side(
        parts, vector.columns(0, values.size() - parts.n_columns()));
    }
    if (values.size() != s)
      return false;
    const std::optional<Matrix> undo = inverse(parts);
    if (!undo || !(max_norm(*undo) <= largest_condition &&
                   max_norm(*inertia) * max_norm(first) <= largest_condition))
      return false;
    to_parts = transposed(product(*undo, *inertia));
    from_parts = transposed(parts);

    // A column of Y is y_j + i y_(j+1), or its conjugate.
    ComplexMatrix joining = to_complex(identity(s));
    ComplexMatrix parting = joining.clone();
    mass = joining.clone();
    stiffness = joining.clone();
    for (std::size_t j = 0; j < s; ++j)
      if (stiffness(j, j) = values[j]; values[j].imag() < 0)
      {
        joining(j - 1, j) = 1;
        joining(j, j) = -(joining(j, j - 1) = Complex(0, 1));
        parting(j - 1, j - 1) = parting(j, j - 1) = 0.5;
        parting(j - 1, j) = -(parting(j, j) = Complex(0, 0.5));
      }
    to_triangle = complex_product('N', to_complex(to_parts), 'N', joining);
    to_stages = complex_product('N', parting, 'N', to_complex(from_parts));
    return true;
  }

  void
  StageSolver::solve_diagonal(const View x)
  {
    Matrix y = product(x, to_parts);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      if (stiffness(j, j).imag() == 0)
        solvers[j].solve(y.columns(j, 1));
      else if (stiffness(j, j).imag() > 0)
      {
        ComplexMatrix z(x.n_rows, 1, Pages::recycled);
        join(y.columns(j, 2), z);
        solvers[j].solve(z.view());
        copy(split(z), y.columns(j, 2));
      }
    multiply(y, from_parts, x);
  }

  void
  StageSolver::solve_in_sequence(const SolverCache &cache,
                                 const double accuracy)
  {
    if (cache.iterative && to_stages.n_rows() == 0)
      for (std::size_t i = 0; i < solvers.size(); ++i)
        sequences.emplace_back(
          pencil, cache.space, mass(i, i).real(), stiffness(i, i).real(),
          [solver = solvers[i]](const View x, const double goal)
          { solver.solve(x, goal); },
          accuracy);
  }

  template <typename Number>
  void
  StageSolver::substitute(const Block<Number> x)
  {
    constexpr bool is_real = std::is_same_v<Number, double>;
    constexpr std::size_t width = is_real ? 1 : 2;
    if (x.n_columns > 1 && image.n_columns() != width)
    {
      combination = Matrix(x.n_rows, width);
      image = Matrix(x.n_rows, width);
    }

    const auto subtract_earlier_stages =
      [&](const ComplexMatrix &weights, const auto apply, const std::size_t i)
    {
      bool any = false;
      for (std::size_t j = 0; j < i; ++j)
      {
        const Number weight = as(Number(), weights(i, j));
        if (weight == 0.)
          continue;
        if (!std::exchange(any, true))
          set_zero(combination);
        for (std::size_t row = 0; row < x.n_rows; ++row)
        {
          const Number term = weight * x(row, j);
          combination(row, 0) += std::real(term);
          if constexpr (!is_real)
            combination(row, 1) += std::imag(term);
        }
      }
      if (!any)
        return;
      (pencil.*apply)(combination, image);
      for (std::size_t row = 0; row < x.n_rows; ++row)
        x(row, i) -= as(Number(), {image(row, 0), image(row, width - 1)});
    };

    for (std::size_t i = 0; i < x.n_columns; ++i)
    {
      subtract_earlier_stages(mass, &Pencil::apply_mass, i);
      subtract_earlier_stages(stiffness, &Pencil::apply_stiffness, i);
      if constexpr (is_real)
        if (!sequences.empty())
        {
          sequences[i].solve(x.columns(i, 1));
          continue;
        }
      solvers[i].solve(x.columns(i, 1));
    }
  }

  void
  StageSolver::solve(const View x)
  {
    if (solvers.size() == 1 && sequences.empty())
    {
      solvers[0].solve(x);
      return;
    }
    if (to_stages.n_rows() == 0)
    {
      substitute(x);
      return;
    }
    if (to_parts.n_rows() > 0)
    {
      solve_diagonal(x);
      return;
    }
    ComplexMatrix y = to_complex(x);
    solve(y.view());
    copy(real_part(y), x);
  }

  void
  StageSolver::solve(const Block<Complex> x)
  {
    if (to_stages.n_rows() == 0)
    {
      substitute(x);
      return;
    }
    ComplexMatrix y = complex_product('N', x, 'N', to_triangle);
    substitute(y.view());
    y = complex_product('N', y, 'N', to_stages);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      std::copy_n(y.column(j), x.n_rows, x.column(j));
  }
} // namespace ParaDiag::internal
