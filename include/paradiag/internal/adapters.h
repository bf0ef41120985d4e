#ifndef PARADIAG_INTERNAL_ADAPTERS_H
#define PARADIAG_INTERNAL_ADAPTERS_H

// Not part of the interface: deal.II's matrices, operators and constraints as
// plain data.

#include <paradiag/internal/callbacks.h>
#include <paradiag/internal/engine.h>
#include <paradiag/internal/vectors.h>
#include <paradiag/operators.h>

#include <deal.II/base/multithread_info.h>
#include <deal.II/lac/affine_constraints.h>
#include <deal.II/lac/sparse_matrix.h>

#if DEAL_II_VERSION_GTE(9, 5, 0)
#include <deal.II/base/kokkos.h>
#endif

namespace ParaDiag::internal
{
  template <typename MatrixType>
  dealii::IndexSet
  owned_rows(const MatrixType &matrix)
  {
    // Tpetra's wrapper makes a huge set out of a rank that has no rows.
    if constexpr (is_wrapper<MatrixType>)
      if (matrix.local_size() == 0)
        return dealii::IndexSet(matrix.m());
    if constexpr (is_distributed<MatrixType>)
      return matrix.locally_owned_range_indices();
    else
      return dealii::complete_index_set(matrix.m());
  }

  template <typename T, typename = void>
  inline constexpr bool is_epetra = false;

  template <typename T>
  inline constexpr bool is_epetra<
    T,
    std::void_t<
      decltype(std::declval<const T &>().trilinos_matrix().Filled())>> = true;

  template <typename MatrixType>
  void
  read_row(const MatrixType &matrix,
           const dealii::types::global_dof_index row,
           const Index first_column,
           SparseRows &rows)
  {
    // Epetra's rows are read directly, since the iterators of deal.II's wrapper
    // clear a buffer as wide as the matrix for each row.
    if constexpr (is_epetra<MatrixType>)
      if (const auto &epetra = matrix.trilinos_matrix(); epetra.Filled())
      {
        using Label =
          std::conditional_t<sizeof(row) == sizeof(int), int, long long>;
        int length = 0;
        double *values = nullptr;
        int *columns = nullptr;
        epetra.ExtractMyRowView(epetra.LRID(static_cast<Label>(row)), length,
                                values, columns);
        for (int k = 0; k < length; ++k)
          rows.add(first_column + epetra.GCID64(columns[k]), values[k]);
        return;
      }
    // A wrapper's begin() and end() search all empty rows that follow.
    if constexpr (is_wrapper<MatrixType>)
      if (matrix.row_length(row) == 0)
        return;
    const auto end = matrix.end(row);
    for (auto entry = matrix.begin(row); entry != end; ++entry)
      rows.add(first_column + entry->column(), entry->value());
  }

  template <typename MatrixType>
  RawMatrix
  read_matrix(const MatrixType &matrix)
  {
    RawMatrix raw;
    if constexpr (std::is_base_of_v<dealii::SparseMatrix<double>, MatrixType>)
      if (matrix.empty())
        return raw;
    raw.n_rows = matrix.m();
    raw.n_columns = matrix.n();
    if constexpr (has_blocks<MatrixType>)
      for (unsigned int i = 0; i < matrix.n_block_rows(); ++i)
      {
        const dealii::IndexSet rows = owned_rows(matrix.block(i, 0));
        append(rows, matrix.get_row_indices().block_start(i), raw.owned);
        for (const dealii::types::global_dof_index row : rows)
        {
          for (unsigned int j = 0; j < matrix.n_block_cols(); ++j)
            if (matrix.block(i, j).n() > 0)
              read_row(matrix.block(i, j), row,
                       matrix.get_column_indices().block_start(j), raw.rows);
          raw.rows.end_row();
        }
      }
    else
    {
      if constexpr (std::is_base_of_v<dealii::SparseMatrix<double>, MatrixType>)
      {
        raw.rows.columns.reserve(matrix.n_nonzero_elements());
        raw.rows.values.reserve(matrix.n_nonzero_elements());
      }
      const dealii::IndexSet rows = owned_rows(matrix);
      append(rows, 0, raw.owned);
      for (const dealii::types::global_dof_index row : rows)
      {
        read_row(matrix, row, 0, raw.rows);
        raw.rows.end_row();
      }
    }
    return raw;
  }

  inline std::vector<Constraint>
  read_constraints(const dealii::AffineConstraints<double> &constraints)
  {
    if (constraints.n_constraints() > 0 && !constraints.is_closed())
      throw InvalidInput("The constraints are not closed. Call close() on them "
                         "before reinit().");
    std::vector<Constraint> lines;
    for (const auto &line : constraints.get_lines())
      lines.push_back({static_cast<Index>(line.index),
                       {line.entries.begin(), line.entries.end()},
                       line.inhomogeneity});
    return lines;
  }

  template <typename MatrixType>
  RawSystem
  read_system(const MatrixType &mass,
              const MatrixType &stiffness,
              const dealii::AffineConstraints<double> &constraints)
  {
#if DEAL_II_VERSION_GTE(9, 5, 0)
    // deal.II must start Kokkos before Tpetra does, or both would finalise it.
    dealii::internal::ensure_kokkos_initialized();
#endif
    return {read_matrix(mass), read_matrix(stiffness),
            read_constraints(constraints)};
  }

  /// Replaces the matrices and the constraints of @p engine. Collective.
  template <typename MatrixType>
  void
  load_matrices(Engine &engine,
                const SolverSettings &settings,
                const MatrixType &mass,
                const MatrixType &stiffness,
                const dealii::AffineConstraints<double> &constraints)
  {
    const auto read = [&] { return read_system(mass, stiffness, constraints); };
    engine.reinit(settings, communicator_of(mass), read,
                  dealii::MultithreadInfo::n_threads());
  }

  template <typename VectorType>
  RawOperators
  read_operators(const Operators<VectorType> &operators,
                 const VectorType &layout,
                 const dealii::AffineConstraints<double> &constraints)
  {
    check_writable(layout);
    const auto vectors = std::make_shared<std::pair<VectorType, VectorType>>();
    vectors->first.reinit(layout);
    vectors->second.reinit(layout);
    const auto on_entries =
      [vectors](typename Operators<VectorType>::Map map) -> RawOperators::Map
    {
      if (!map)
        return {};
      return [vectors, map = std::move(map)](const double *x, double *y)
      {
        write_vector(x, vectors->first);
        vectors->second = 0.;
        map(vectors->second, vectors->first);
        if (vectors->second.size() != vectors->first.size())
          throw InvalidInput("An operator has resized its result. Pass "
                             "reinit() a vector with the operators' layout.");
        read_vector(vectors->second, y);
      };
    };
    RawOperators raw{owned_ranges(layout),
                     on_entries(operators.mass),
                     on_entries(operators.stiffness),
                     operators.symmetric,
                     {},
                     read_constraints(constraints)};
    if (operators.preconditioner)
      raw.preconditioner = [on_entries, make = operators.preconditioner](
                             const double a, const double b)
      { return on_entries(make(a, b)); };
    return raw;
  }

  /// The @p objective, for states like @p layout. It refers to the objective.
  template <typename VectorType>
  RawObjective
  read_objective(const Objective<VectorType> &objective,
                 const VectorType &layout)
  {
    RawObjective raw{objective.probe_derivative, {}};
    if (objective.state_derivative)
      raw.state_derivative =
        state_loader_of(objective.state_derivative, layout);
    return raw;
  }

  /// The @p raw gradient in vectors like @p layout.
  template <typename VectorType>
  Gradient<VectorType>
  write_gradient(RawGradient raw,
                 const VectorType &layout,
                 const bool has_velocity)
  {
    const auto write =
      [&](std::vector<double> &entries, VectorType &vector, const Ghosts ghosts)
    {
      vector.reinit(layout);
      write_vector(entries.data(), vector, ghosts);
      entries = std::vector<double>();
    };
    Gradient<VectorType> result;
    result.report = std::move(raw.report);
    if (result.report.stopped)
      return result;
    write(raw.initial_state, result.initial_state, Ghosts::cleared);
    if (has_velocity)
      write(raw.initial_velocity, result.initial_velocity, Ghosts::cleared);
    for (const auto &[source, target] :
         {std::pair(&raw.stiffness, &result.stiffness),
          std::pair(&raw.mass, &result.mass),
          std::pair(&raw.damping, &result.damping)})
    {
      target->resize(source->size());
      for (std::size_t j = 0; j < source->size(); ++j)
      {
        write((*source)[j].first, (*target)[j].first, Ghosts::updated);
        write((*source)[j].second, (*target)[j].second, Ghosts::updated);
      }
    }
    result.amplitudes = std::move(raw.amplitudes);
    result.coefficients = std::move(raw.coefficients);
    return result;
  }

  /// What the function of this @p name keeps: it has @p fill overwrite the @p
  /// matrix, and reads that.
  template <typename MatrixType, typename VectorType>
  auto
  matrix_filler(const std::string &name,
                const MatrixType &matrix,
                std::function<void(double, const VectorType &)> fill)
  {
    if (!fill)
      throw InvalidInput(
        name +
        "() was given an empty function. Use clear_jacobian() to remove one.");
    return
      [&matrix, fill = std::move(fill)](const double t, const VectorType &u)
    {
      fill(t, u);
      return read_matrix(matrix);
    };
  }
} // namespace ParaDiag::internal

#endif
