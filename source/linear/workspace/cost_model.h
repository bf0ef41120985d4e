#pragma once

#include "base/parallel/grid.h"
#include "base/settings/work_counts.h"

#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
  /// What the operations of a run cost on one pencil, as multiples of a solve
  /// with one right-hand side. Every choice between solvers rests on it. It
  /// counts bytes and operations and reads no clock, so that the same input
  /// gives the same bits.
  class CostModel
  {
  public:
    /// Collective; all ranks get the same model.
    CostModel(const Pencil &pencil, const Grid &grid);

    /// A plain step of one stage, which also multiplies by M and A.
    static constexpr double step = 1.15;

    /// A call of the user's code, which is taken to assemble with FEValues.
    static constexpr double call = 12;

    /// A solve for #block_width columns at once.
    static constexpr double block_solve = 1 / 0.6;

    /// One evaluation of the @p terms.
    double
    evaluation(TermWork terms) const;

    /// Their Jacobian with its factorisation.
    double
    jacobian(TermWork terms) const;

    /// An iteration of Newton's method on a step of one stage.
    double
    newton_iteration(TermWork terms) const;

    /// So many floating-point operations at the speed of a dense product.
    double
    dense(double n_operations) const;

    /// Making @p n_new vectors orthogonal to a basis of this @p dimension.
    double
    orthogonalization(std::size_t dimension, std::size_t n_new) const;

    /// A window of @p n_columns, solved in a basis of this @p dimension.
    double
    projected_problem(std::size_t dimension,
                      std::size_t n_columns,
                      bool is_symmetric) const;

    /// A typical basis for a load of this @p rank, in a window of @p n_columns.
    double
    basis(std::size_t rank, std::size_t n_columns) const;

    /// Ev-Int with two points on @p n_steps, shared by @p n_workers.
    double
    interpolation(std::size_t n_steps,
                  std::size_t n_stages,
                  std::size_t n_workers) const;

    /// About two circulant solves for @p n_columns. Projected problems should
    /// not cost more.
    double
    circulant_rounds(std::size_t n_columns) const;

    /// All that has been counted on this rank.
    double
    work(const WorkCounts &counts, TermWork terms = {}) const;

    /// The bytes that a solve reads, and those of a vector over that.
    double solve_bytes, vector_sweep;

    /// A real factorisation, and whether the pencil has told its cost.
    double factorization;
    bool knows_factorization;

    std::size_t block_width;
  };
} // namespace ParaDiag::internal
