#include "space/pencils/operator_pencil.h"

#include "base/linalg/dense.h"
#include "space/pencils/iterative_solver.h"
#include "space/pencils/pencil_products.h"

namespace ParaDiag::internal
{
  OperatorPencil::OperatorPencil(RawOperators given,
                                 const Partition &all_rows,
                                 std::vector<std::size_t> rows)
    : operators(std::move(given))
    , all_rows(all_rows)
    , free_rows(std::move(rows))
    , magnitudes(free_rows.size(), 2)
  {
    const Communicator &space = all_rows.communicator();
    require(space.all(operators.mass && operators.stiffness),
            "Operators::mass or Operators::stiffness is empty. Set both.");
    const std::size_t n = free_rows.size();
    known.symmetric = known.definite_mass = !space.all(!operators.symmetric);
    known.communicator = space.handle();
    known.iterative = true;
    // The Krylov vectors; the user's preconditioner is not ours to count.
    known.factorization_bytes = IterativeSolver::n_vectors * sizeof(double) * n;

    constexpr std::size_t n_samples = 8;
    const Matrix x = random_vectors(space, n, n_samples, 9);
    Matrix y(n, n_samples);
    for (const std::size_t term : {0, 1})
    {
      const char *const name = term == 0 ? "mass" : "stiffness";
      apply(term == 0 ? operators.mass : operators.stiffness, x, y);
      const double size = global_norm(space, y);
      require(std::isfinite(size), "Operators::", name,
              " gives a NaN or an infinite entry. Check that function.");
      for (std::size_t i = 0; i < n; ++i)
      {
        magnitudes(i, term) = std::sqrt(squared_norm(y.rows(i, 1)) / n_samples);
        known.definite_mass = known.definite_mass && magnitudes(i, 0) > 0;
      }
      Matrix skew = inner_product(space, x, y);
      add(-1, transposed(skew), skew);
      require(!known.symmetric || max_norm(skew) <= 1e-10 * size,
              "Operators::", name,
              " is not symmetric to double precision. Set Operators::symmetric "
              "to false.");
    }
    known.definite_mass = space.all(known.definite_mass);
  }

  void
  OperatorPencil::apply(const RawOperators::Map &map,
                        const ConstView x,
                        const View y) const
  {
    Matrix full(all_rows.local_size(), 2);
    for (std::size_t j = 0; j < x.n_columns; ++j)
    {
      for (std::size_t i = 0; i < x.n_rows; ++i)
        full(free_rows[i], 0) = x(i, j);
      all_rows.communicator().handshake();
      all_rows.communicator().together(
        [&] { map(full.column(0), full.column(1)); });
      for (std::size_t i = 0; i < x.n_rows; ++i)
        y(i, j) = full(free_rows[i], 1);
    }
  }

  void
  OperatorPencil::apply_mass(const ConstView x, const View y) const
  {
    apply(operators.mass, x, y);
  }

  void
  OperatorPencil::apply_stiffness(const ConstView x, const View y) const
  {
    apply(operators.stiffness, x, y);
  }

  std::vector<double>
  OperatorPencil::row_magnitudes(const double a, const double b) const
  {
    std::vector<double> sum(local_size());
    for (std::size_t i = 0; i < sum.size(); ++i)
      sum[i] = std::abs(a) * magnitudes(i, 0) + std::abs(b) * magnitudes(i, 1);
    return sum;
  }

  Factors<double>
  OperatorPencil::factorize(const double a, const double b) const
  {
    const Communicator &space = all_rows.communicator();
    LinearMap matrix = [this, a, b](const ConstView x, const View y)
    { copy(apply_combination(*this, a, b, x), y); };

    RawOperators::Map inverse;
    space.handshake();
    space.together(
      [&]
      {
        if (!operators.preconditioner)
          return;
        inverse = operators.preconditioner(std::abs(a), std::abs(b));
        require(static_cast<bool>(inverse),
                "Operators::preconditioner has returned an empty function. "
                "Return one for all factors, or leave it unset.");
      });
    LinearMap preconditioner = [this, inverse](const ConstView x, const View y)
    {
      if (inverse)
        apply(inverse, x, y);
      else
        copy(x, y);
    };
    return std::make_unique<IterativeSolver>(
      space, std::move(matrix), std::move(preconditioner), row_magnitudes(a, b),
      known.symmetric);
  }
} // namespace ParaDiag::internal
