#include "problem/unknowns/raw_matrices.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"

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
      require(matrix.n_rows == rows.global_size(), "The sizes differ: the ",
              name, " matrix has ", matrix.n_rows, " rows and the mass matrix ",
              rows.global_size(), ". Assemble both on the same DoFHandler.");
      require(rows.consists_of(matrix.owned), "The rows of the ", name,
              " matrix are not dealt out like those of the mass matrix. Use "
              "the DoFHandler's locally owned indices for both.");
      const SparseRows &entries = matrix.rows;
      const std::size_t k =
        first_non_finite(entries.values.data(), entries.values.size());
      if (k < entries.values.size())
        throw InvalidInput(
          text("The ", name, " matrix has a NaN or an infinite entry in row ",
               rows.label(std::upper_bound(entries.starts.begin(),
                                           entries.starts.end(), k) -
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

  RawMatrices::RawMatrices(const Ranges &owned,
                           std::vector<Constraint> lines,
                           const Grid &grid)
    : rows(grid.space, owned)
  {
    grid.together(
      [&]
      {
        require(rows.global_size() > 0,
                "The mass matrix is empty, or the vector of the operators is. "
                "Assemble it before reinit().");
        for (const Constraint &constraint : lines)
          check_constraint(constraint, rows.global_size());
      });
    std::vector<double> summary;
    for (Constraint &constraint : lines)
      if (constraint.index = rows.place(constraint.index);
          rows.owns(constraint.index))
      {
        summary.push_back(static_cast<double>(constraint.index) +
                          constraint.inhomogeneity);
        for (auto &[column, weight] : constraint.entries)
        {
          column = rows.place(column);
          summary.push_back(static_cast<double>(column) + weight);
        }
        constraints.push_back(std::move(constraint));
      }
    synchronize(grid, as_column(summary), "their constraints");
  }

  RawMatrices::RawMatrices(RawSystem system, const Grid &grid)
    : RawMatrices(system.mass.owned, std::move(system.constraints), grid)
  {
    matrices.resize(2);
    const auto take = [&](const std::size_t i)
    {
      matrices[i] = i == mass_term ?
                      read(std::move(system.mass), "mass", grid) :
                      read(std::move(system.stiffness), "stiffness", grid);
    };
    parallel_for(2, take, grid.space.size() * grid.time.size() == 1);
  }

  SparseMatrix
  RawMatrices::read(RawMatrix matrix, const char *name, const Grid &grid) const
  {
    grid.together([&] { check_matrix(matrix, name, rows); });
    synchronize(grid, as_column(matrix.rows.values),
                text("their ", name, " matrices"));
    rows.renumber(matrix.rows);
    return {rows, rows, std::move(matrix.rows)};
  }

  void
  RawMatrices::set_damping(RawMatrix damping, const Grid &grid)
  {
    SparseMatrix matrix = read(std::move(damping), "damping", grid);
    matrices.resize(damping_term + 1);
    matrices[damping_term] = std::move(matrix);
  }

  std::vector<const SparseMatrix *>
  RawMatrices::all() const
  {
    std::vector<const SparseMatrix *> list;
    list.reserve(matrices.size() + varying.size());
    for (const SparseMatrix &matrix : matrices)
      list.push_back(&matrix);
    for (const Varying &part : varying)
      list.push_back(&part.matrix);
    return list;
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
