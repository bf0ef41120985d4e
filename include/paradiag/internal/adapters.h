#ifndef PARADIAG_INTERNAL_ADAPTERS_H
#define PARADIAG_INTERNAL_ADAPTERS_H

// Not part of the interface: deal.II's matrices, vectors and constraints as
// plain data.

#include <paradiag/exceptions.h>
#include <paradiag/internal/system.h>

#include <deal.II/base/index_set.h>
#include <deal.II/base/mpi.h>
#include <deal.II/lac/affine_constraints.h>
#include <deal.II/lac/sparse_matrix.h>
#include <deal.II/lac/vector.h>
#include <deal.II/lac/vector_operation.h>

#include <algorithm>
#include <type_traits>

namespace ParaDiag::internal
{
  /// Whether @p T is one of the Trilinos or PETSc wrappers, which deal out
  /// their rows.
  template <typename T, typename = void>
  inline constexpr bool is_distributed = false;

  template <typename T>
  inline constexpr bool is_distributed<
    T,
    std::void_t<decltype(std::declval<const T &>().local_range())>> = true;

  template <typename MatrixType>
  MPI_Comm
  communicator_of([[maybe_unused]] const MatrixType &matrix)
  {
    if constexpr (is_distributed<MatrixType>)
      return matrix.get_mpi_communicator();
    else
      return MPI_COMM_SELF;
  }

  template <typename MatrixType>
  RawMatrix
  read_matrix(const MatrixType &matrix)
  {
    RawMatrix raw;
    if constexpr (std::is_base_of_v<dealii::SparseMatrix<double>, MatrixType>)
    {
      if (matrix.empty())
        return raw;
      raw.rows.columns.reserve(matrix.n_nonzero_elements());
      raw.rows.values.reserve(matrix.n_nonzero_elements());
    }
    raw.n_rows = matrix.m();
    raw.n_columns = matrix.n();
    dealii::IndexSet rows = dealii::complete_index_set(matrix.m());
    if constexpr (is_distributed<MatrixType>)
      rows = matrix.locally_owned_range_indices();
    if (rows.n_elements() == 0)
      return raw;

    raw.first_row =
      rows.is_contiguous() ? static_cast<Index>(rows.nth_index_in_set(0)) : -1;
    for (const dealii::types::global_dof_index row : rows)
    {
      const auto end = matrix.end(row);
      for (auto entry = matrix.begin(row); entry != end; ++entry)
        raw.rows.add(entry->column(), entry->value());
      raw.rows.end_row();
    }
    return raw;
  }

  template <typename MatrixType>
  RawSystem
  read_system(const MatrixType &mass,
              const MatrixType &stiffness,
              const dealii::AffineConstraints<double> &constraints)
  {
    if (constraints.n_constraints() > 0 && !constraints.is_closed())
      throw InvalidInput("The constraints are not closed. Call close() on them "
                         "before reinit().");
    RawSystem system{read_matrix(mass), read_matrix(stiffness), {}};
    for (const auto &line : constraints.get_lines())
      system.constraints.push_back({line.index,
                                    {line.entries.begin(), line.entries.end()},
                                    line.inhomogeneity});
    return system;
  }

  template <typename VectorType>
  std::vector<dealii::types::global_dof_index>
  owned_indices(const VectorType &vector)
  {
    std::vector<dealii::types::global_dof_index> indices;
    for (const auto i : vector.locally_owned_elements())
      indices.push_back(i);
    return indices;
  }

  /// The entries that this rank owns.
  template <typename VectorType>
  std::vector<double>
  read_vector(const VectorType &vector)
  {
    if constexpr (is_distributed<VectorType>)
    {
      const auto indices = owned_indices(vector);
      std::vector<double> entries(indices.size());
      vector.extract_subvector_to(indices, entries);
      return entries;
    }
    else
      return {vector.begin(), vector.end()};
  }

  template <typename VectorType>
  Problem::Probe
  read_probe(const VectorType &vector,
             std::function<void(double, double)> receive)
  {
    const std::vector<double> entries = read_vector(vector);
    Problem::Probe probe{{}, entries.size(), std::move(receive)};
    for (std::size_t i = 0; i < entries.size(); ++i)
      if (entries[i] != 0)
        probe.weights.emplace_back(i, entries[i]);
    return probe;
  }

  template <typename VectorType>
  void
  write_vector(const double *entries, VectorType &vector)
  {
    if constexpr (is_distributed<VectorType>)
    {
      const auto indices = owned_indices(vector);
      if (!indices.empty())
        vector.set(indices,
                   std::vector<double>(entries, entries + indices.size()));
      vector.compress(dealii::VectorOperation::insert);
    }
    else
      std::copy_n(entries, vector.size(), vector.begin());
  }

  /// Throws unless @p vector can take the result of a run.
  template <typename VectorType>
  void
  check_writable([[maybe_unused]] const VectorType &vector)
  {
    if constexpr (is_distributed<VectorType>)
      if (vector.has_ghost_elements())
        throw InvalidInput(
          "solve() cannot write to a vector with ghost entries. Pass one of "
          "the locally owned entries alone.");
  }
} // namespace ParaDiag::internal

#endif
