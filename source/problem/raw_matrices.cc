#include "problem/raw_matrices.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "parallel/threads.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    void
    check_matrix(const RawMatrix &matrix,
                 const char *name,
                 const Partition &rows)
    {
      require(matrix.n_rows == matrix.n_columns, "The ", name, " matrix is ",
              matrix.n_rows, " x ", matrix.n_columns, ". It must be square.");
      require(matrix.n_rows > 0, "The ", name,
              " matrix is empty. Assemble it before reinit().");
      require(matrix.n_rows == rows.global_size() &&
                matrix.rows.n_rows() == rows.local_size() &&
                (rows.local_size() == 0 || matrix.first_row == rows.first()),
              "The rows of the ", name,
              " matrix are not dealt out in one ascending range for each rank, "
              "the same for both matrices. "
              "Use the DoFHandler's locally owned indices, without renumbering "
              "by component.");
      const SparseRows &entries = matrix.rows;
      const std::size_t k =
        first_non_finite(entries.values.data(), entries.values.size());
      if (k < entries.values.size())
        throw InvalidInput(text(
          "The ", name, " matrix has a NaN or an infinite entry in row ",
          rows.first() +
            (std::upper_bound(entries.starts.begin(), entries.starts.end(), k) -
             entries.starts.begin() - 1),
          ", column ", entries.columns[k], ". Check its assembly."));
    }

    void
    check_constraint(const Constraint &constraint, const Index size)
    {
      bool finite = std::isfinite(constraint.inhomogeneity);
      Index largest = constraint.index;
      for (const auto &[column, weight] : constraint.entries)
      {
        finite = finite && std::isfinite(weight);
        largest = std::max(largest, column);
      }
      require(largest < size, "A constraint refers to index ", largest,
              ", out of range for matrices of size ", size,
              ". Make the constraints again after remeshing.");
      require(finite, "The constraint of row ", constraint.index,
              " has a NaN or an infinite value. Check the function it was made "
              "from.");
    }
  } // namespace

  void
  synchronize(const Grid &grid, const View x, const std::string &name)
  {
    if (grid.time.size() == 1)
      return;
    Matrix first(x);
    broadcast_matrix(grid.time, first, 0);
    grid.together(
      [&]
      {
        bool same = first.n_rows() == x.n_rows;
        if (same)
        {
          add(-1, first, x);
          same = max_norm(x) <= 1e-12 * max_norm(first);
          copy(first, x);
        }
        require(same, "The time ranks differ in ", name,
                ". Each of them needs the whole problem, split in space in the "
                "same way.");
      });
  }

  RawMatrices::RawMatrices(RawSystem system, const Grid &grid)
    : rows(grid.space, system.mass.rows.n_rows())
    , matrices(2)
  {
    grid.together(
      [&]
      {
        require(system.mass.n_rows == system.stiffness.n_rows,
                "The sizes differ: the mass matrix has ", system.mass.n_rows,
                " rows and the stiffness matrix ", system.stiffness.n_rows,
                ". Assemble both on the same DoFHandler.");
        check_matrix(system.mass, "mass", rows);
        check_matrix(system.stiffness, "stiffness", rows);
        for (const Constraint &constraint : system.constraints)
          check_constraint(constraint, rows.global_size());
      });
    for (RawMatrix *matrix : {&system.mass, &system.stiffness})
      synchronize(
        grid, as_column(matrix->rows.values.data(), matrix->rows.values.size()),
        "their matrices");

    std::vector<double> summary;
    for (Constraint &constraint : system.constraints)
      if (rows.owns(constraint.index))
      {
        summary.push_back(static_cast<double>(constraint.index) +
                          constraint.inhomogeneity);
        for (const auto &[column, weight] : constraint.entries)
          summary.push_back(static_cast<double>(column) + weight);
        constraints.push_back(std::move(constraint));
      }
    synchronize(grid, as_column(summary.data(), summary.size()),
                "their constraints");

    parallel_for(
      2,
      [&](const std::size_t i)
      {
        matrices[i] = SparseMatrix(
          rows, rows,
          std::move((i == 0 ? system.mass : system.stiffness).rows));
      },
      grid.space.size() == 1);
  }

  void
  RawMatrices::set_damping(RawMatrix damping, const Grid &grid)
  {
    grid.together(
      [&]
      {
        require(damping.n_rows == rows.global_size(),
                "The sizes differ: the damping matrix has ", damping.n_rows,
                " rows and the mass matrix ", rows.global_size(),
                ". Assemble both on the same DoFHandler.");
        check_matrix(damping, "damping", rows);
      });
    synchronize(
      grid, as_column(damping.rows.values.data(), damping.rows.values.size()),
      "their damping matrices");
    SparseMatrix matrix(rows, rows, std::move(damping.rows));
    matrices.resize(damping_term + 1);
    matrices[damping_term] = std::move(matrix);
  }

  std::vector<const Constraint *>
  RawMatrices::constraints_by_row() const
  {
    std::vector<const Constraint *> result(rows.local_size());
    for (const Constraint &constraint : constraints)
      result[constraint.index - rows.first()] = &constraint;
    return result;
  }
} // namespace ParaDiag::internal
