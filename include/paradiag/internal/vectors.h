#ifndef PARADIAG_INTERNAL_VECTORS_H
#define PARADIAG_INTERNAL_VECTORS_H

// Not part of the interface: deal.II's vectors as the entries that a rank owns,
// in ascending order.

#include <paradiag/exceptions.h>
#include <paradiag/internal/system.h>

#include <deal.II/base/index_set.h>
#include <deal.II/base/mpi.h>
#include <deal.II/base/numbers.h>
#include <deal.II/lac/vector.h>
#include <deal.II/lac/vector_operation.h>

#include <algorithm>
#include <type_traits>

namespace ParaDiag::internal
{
  template <typename T>
  inline constexpr bool is_real =
    !dealii::numbers::NumberTraits<typename T::value_type>::is_complex;

  template <typename T, typename = void>
  inline constexpr bool has_blocks = false;

  template <typename T>
  inline constexpr bool
    has_blocks<T,
               std::void_t<decltype(std::declval<typename T::BlockType>())>> =
      true;

  /// Whether @p T is `LinearAlgebra::distributed::Vector`, whose ghost entries
  /// come and go.
  template <typename T, typename = void>
  inline constexpr bool has_partitioner = false;

  template <typename T>
  inline constexpr bool has_partitioner<
    T,
    std::void_t<decltype(std::declval<const T &>().get_partitioner())>> = true;

  /// Whether @p T is one of the Trilinos or PETSc wrappers.
  template <typename T, typename = void>
  inline constexpr bool is_wrapper = false;

  template <typename T>
  inline constexpr bool is_wrapper<
    T,
    std::enable_if_t<
      !has_partitioner<T>,
      std::void_t<decltype(std::declval<const T &>().local_range())>>> = true;

  /// Tpetra's wrappers have a `trilinos_partitioner()` too, of another type.
  template <typename T, typename = void>
  inline constexpr bool has_epetra_map = false;

  template <typename T>
  inline constexpr bool has_epetra_map<
    T,
    std::void_t<
      decltype(std::declval<const T &>().trilinos_partitioner().LinearMap())>> =
    true;

  /// Whether @p T, a vector or a matrix, deals out its rows.
  template <typename T, bool = has_blocks<T>>
  inline constexpr bool is_distributed = is_wrapper<T> || has_partitioner<T>;

  template <typename T>
  inline constexpr bool is_distributed<T, true> =
    is_distributed<typename T::BlockType>;

  template <typename T, typename = void>
  inline constexpr bool is_block_matrix = false;

  template <typename T>
  inline constexpr bool is_block_matrix<
    T,
    std::void_t<decltype(std::declval<const T &>().n_block_rows())>> = true;

  template <typename T>
  MPI_Comm
  communicator_of([[maybe_unused]] const T &object)
  {
    if constexpr (!is_distributed<T>)
      return MPI_COMM_SELF;
    else if constexpr (is_block_matrix<T>)
      return object.n_block_rows() > 0 ? communicator_of(object.block(0, 0)) :
                                         MPI_COMM_SELF;
    else if constexpr (has_blocks<T>)
      return object.n_blocks() > 0 ? communicator_of(object.block(0)) :
                                     MPI_COMM_SELF;
    else
      return object.get_mpi_communicator();
  }

  /// Calls @p action for @p vector, or for each of its blocks.
  template <typename VectorType, typename Action>
  void
  for_blocks(VectorType &vector, const Action &action)
  {
    if constexpr (has_blocks<std::remove_const_t<VectorType>>)
      for (unsigned int i = 0; i < vector.n_blocks(); ++i)
        action(vector.block(i));
    else
      action(vector);
  }

  inline void
  append(const dealii::IndexSet &indices, const Index offset, Ranges &ranges)
  {
    for (auto part = indices.begin_intervals(); part != indices.end_intervals();
         ++part)
    {
      const Index first = offset + static_cast<Index>(*part->begin());
      if (ranges.empty() || ranges.back().second != first)
        ranges.emplace_back(first, first);
      ranges.back().second += static_cast<Index>(part->n_elements());
    }
  }

  template <typename VectorType>
  Ranges
  owned_ranges(const VectorType &vector)
  {
    Ranges ranges;
    append(vector.locally_owned_elements(), 0, ranges);
    return ranges;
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

  /// Calls @p action with the storage of a Trilinos or PETSc @p vector, if that
  /// is known to hold the owned entries in ascending order, and tells whether
  /// it did. All ranks agree. Access by index costs as much as a solve.
  template <typename VectorType, typename Action>
  bool
  with_ordered_storage([[maybe_unused]] VectorType &vector,
                       [[maybe_unused]] const Action &action)
  {
    if constexpr (has_epetra_map<std::remove_const_t<VectorType>>)
      if (!vector.has_ghost_elements() &&
          vector.trilinos_partitioner().LinearMap())
      {
        action(vector.begin(), vector.end());
        return true;
      }
    return false;
  }

  template <typename VectorType>
  void
  read_vector(const VectorType &vector, double *entries)
  {
    for_blocks(vector,
               [&](const auto &block)
               {
                 if constexpr (is_wrapper<std::decay_t<decltype(block)>>)
                 {
                   if (with_ordered_storage(
                         block, [&](const auto *first, const auto *end)
                         { entries = std::copy(first, end, entries); }))
                     return;
                   const auto indices = owned_indices(block);
                   std::vector<double> values(indices.size());
                   block.extract_subvector_to(indices, values);
                   entries = std::copy(values.begin(), values.end(), entries);
                 }
                 else
                   entries = std::copy(block.begin(), block.end(), entries);
               });
  }

  template <typename VectorType>
  std::vector<double>
  read_vector(const VectorType &vector)
  {
    std::vector<double> entries(vector.locally_owned_elements().n_elements());
    read_vector(vector, entries.data());
    return entries;
  }

  /// The owned entries of @p vector: in place if it is a serial one, and
  /// otherwise copied to @p storage.
  template <typename VectorType>
  Problem::Entries
  entries_of(const VectorType &vector,
             [[maybe_unused]] std::vector<double> &storage)
  {
    if constexpr (std::is_same_v<VectorType, dealii::Vector<double>>)
      return {vector.data(), vector.size()};
    else
    {
      storage = read_vector(vector);
      return {storage.data(), storage.size()};
    }
  }

  template <typename VectorType>
  Problem::Probe
  read_probe(
    const VectorType &vector,
    std::function<void(double, double)> receive,
    const Problem::Probe::Quantity quantity = Problem::Probe::Quantity::state)
  {
    const std::vector<double> entries = read_vector(vector);
    Problem::Probe probe{{}, entries.size(), std::move(receive), quantity};
    for (std::size_t i = 0; i < entries.size(); ++i)
      if (entries[i] != 0)
        probe.weights.emplace_back(i, entries[i]);
    return probe;
  }

  /// What write_vector() does about the ghost entries of a vector.
  enum class Ghosts
  {
    /// The ghost entries are up to date if they were so before.
    as_before,
    /// The ghost entries are up to date, if the vector has room for them.
    updated,
    /// The ghost entries are zero, and ready to be assembled into.
    cleared
  };

  /// What gives another vector the present ghost state of @p vector.
  template <typename VectorType>
  Ghosts
  ghosts_like(const VectorType &vector)
  {
    Ghosts ghosts = Ghosts::cleared;
    for_blocks(vector,
               [&](const auto &block)
               {
                 if (block.has_ghost_elements())
                   ghosts = Ghosts::updated;
               });
    return ghosts;
  }

  template <typename VectorType>
  void
  write_vector(const double *entries,
               VectorType &vector,
               const Ghosts ghosts = Ghosts::as_before)
  {
    for_blocks(
      vector,
      [&](auto &block)
      {
        using BlockType = std::decay_t<decltype(block)>;
        if constexpr (is_wrapper<BlockType>)
        {
          const auto fill = [&](auto *first, auto *end)
          {
            std::copy(entries, entries + (end - first), first);
            entries += end - first;
          };
          if (with_ordered_storage(block, fill))
            return;
          const auto indices = owned_indices(block);
          if (!indices.empty())
            block.set(indices,
                      std::vector<double>(entries, entries + indices.size()));
          block.compress(dealii::VectorOperation::insert);
          entries += indices.size();
        }
        else
        {
          std::copy_n(entries, block.end() - block.begin(), block.begin());
          entries += block.end() - block.begin();
          if constexpr (has_partitioner<BlockType>)
          {
            if (ghosts == Ghosts::cleared)
              block.zero_out_ghost_values();
            else if (ghosts == Ghosts::updated || block.has_ghost_elements())
              block.update_ghost_values();
          }
        }
      });
  }

  /// Throws unless @p vector can take the result of a run.
  template <typename VectorType>
  void
  check_writable(const VectorType &vector)
  {
    for_blocks(vector,
               []([[maybe_unused]] const auto &block)
               {
                 if constexpr (is_wrapper<std::decay_t<decltype(block)>>)
                   if (block.has_ghost_elements())
                     throw InvalidInput("solve() cannot write to a vector with "
                                        "ghost entries. Pass one of "
                                        "the locally owned entries alone.");
               });
  }
} // namespace ParaDiag::internal

#endif
