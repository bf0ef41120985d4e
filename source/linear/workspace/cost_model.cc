#include "linear/workspace/cost_model.h"

#include <algorithm>

namespace ParaDiag::internal
{
  namespace
  {
    /// The vectors that a solve reads at least, if a Pencil does not tell, and
    /// how often an iterative one reads its preconditioner.
    constexpr double least_vectors_per_solve = 12;
    constexpr double iterations_per_solve = 10;

    /// The operations that a dense product does while a solve reads a byte.
    constexpr double operations_per_byte = 2;

    /// A factorisation in 2D, and the set-up of a preconditioner.
    constexpr double usual_factorization = 25;
    constexpr double usual_preconditioner = 2;
  } // namespace

  CostModel::CostModel(const Pencil &pencil, const Grid &grid)
  {
    const Pencil::Properties known = pencil.properties();
    const double vector_bytes =
      sizeof(double) *
      std::max(grid.max(static_cast<double>(pencil.local_size())), 1.);
    const bool is_iterative = !grid.all(!known.iterative);
    solve_bytes =
      std::max(grid.max(static_cast<double>(known.factorization_bytes)),
               least_vectors_per_solve * vector_bytes) *
      (is_iterative ? iterations_per_solve : 1);
    vector_sweep = vector_bytes / solve_bytes;
    const double told = grid.min(known.factorization_cost);
    knows_factorization = told > 0;
    factorization = knows_factorization ? told * block_solve :
                    is_iterative        ? usual_preconditioner :
                                          usual_factorization;
    block_width =
      static_cast<std::size_t>(grid.min(std::max(1U, known.block_width)));
  }

  double
  CostModel::evaluation(const TermWork terms) const
  {
    return call * terms.n_callbacks + dense(terms.law_operations);
  }

  double
  CostModel::jacobian(const TermWork terms) const
  {
    // Its entries have to be condensed and added to those of M and A.
    constexpr double summing = 16;
    constexpr double evaluations_of_laws = 16;
    return 1.5 * call * terms.n_callbacks +
           evaluations_of_laws * dense(terms.law_operations) + summing +
           factorization;
  }

  double
  CostModel::newton_iteration(const TermWork terms) const
  {
    return evaluation(terms) + 1.5;
  }

  double
  CostModel::dense(const double n_operations) const
  {
    return n_operations / (operations_per_byte * solve_bytes);
  }

  double
  CostModel::orthogonalization(const std::size_t dimension,
                               const std::size_t n_new) const
  {
    // Gram-Schmidt reads the basis four times for each block, unless the block
    // is so wide that the operations count.
    return static_cast<double>(dimension) * vector_sweep *
           std::max(n_new > 0 ? 4. : 0., static_cast<double>(n_new) / 2);
  }

  double
  CostModel::projected_problem(const std::size_t dimension,
                               const std::size_t n_columns,
                               const bool is_symmetric) const
  {
    // Eigenvectors decouple a symmetric problem. Any other takes three dense
    // products for each step, at a sixth of the speed of a large one.
    const auto m = static_cast<double>(dimension);
    const auto n = static_cast<double>(n_columns);
    return dense(is_symmetric ? 15 * m * m * m + 60 * m * n : 36 * m * m * n);
  }

  double
  CostModel::basis(const std::size_t rank, const std::size_t n_columns) const
  {
    constexpr std::size_t vectors_per_pattern = 6;
    constexpr std::size_t vectors_per_block = 8;
    const std::size_t dimension = vectors_per_pattern * rank;
    // The load is compressed by one pass of Gram-Schmidt against the patterns.
    // A vector takes a solve, and as much again in products. The smaller
    // projected problems before the last cost twice as much as that.
    return orthogonalization(rank, n_columns) / 2 +
           static_cast<double>(dimension) *
             (2 + orthogonalization(dimension / 2, vectors_per_block) /
                    vectors_per_block) +
           3 * projected_problem(dimension, n_columns, true);
  }

  double
  CostModel::interpolation(const std::size_t n_steps,
                           const std::size_t n_stages,
                           const std::size_t n_workers) const
  {
    constexpr double complex_factor = 2.5;
    constexpr double probe_and_transposes = 40;
    const std::size_t frequencies_each = (n_steps + n_workers) / n_workers;
    return static_cast<double>(frequencies_each * n_stages) * complex_factor *
             (factorization + 1) +
           probe_and_transposes;
  }

  double
  CostModel::circulant_rounds(const std::size_t n_columns) const
  {
    constexpr double solves_per_column = 30;
    constexpr double unnoticeable_operations = 1e9;
    return std::max(dense(unnoticeable_operations),
                    solves_per_column * static_cast<double>(n_columns));
  }

  double
  CostModel::work(const WorkCounts &counts, const TermWork terms) const
  {
    const auto times = [](const std::size_t count, const double cost)
    { return static_cast<double>(count) * cost; };
    return times(counts.n_solves, step) +
           times(counts.n_factorizations, factorization) +
           times(counts.n_evaluations, evaluation(terms)) +
           times(counts.n_jacobians, jacobian(terms) - factorization) +
           counts.basis_work;
  }
} // namespace ParaDiag::internal
