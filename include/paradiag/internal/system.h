#ifndef PARADIAG_INTERNAL_SYSTEM_H
#define PARADIAG_INTERNAL_SYSTEM_H

// Not part of the interface: the plain data that the templates hand to the
// compiled library, which does not know deal.II.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

namespace ParaDiag::internal
{
  using Index = std::int64_t;

  /// This rank's rows of a sparse matrix, with global column indices.
  struct SparseRows
  {
    std::vector<std::size_t> starts{0};
    std::vector<Index> columns;
    std::vector<double> values;

    std::size_t
    n_rows() const
    {
      return starts.size() - 1;
    }

    void
    add(const Index column, const double value)
    {
      columns.push_back(column);
      values.push_back(value);
    }

    void
    end_row()
    {
      starts.push_back(columns.size());
    }
  };

  struct RawMatrix
  {
    Index n_rows = 0;
    Index n_columns = 0;
    Index first_row = 0;
    SparseRows rows;
  };

  /// u[index] = sum of weight * u[column] + inhomogeneity
  struct Constraint
  {
    Index index = 0;
    std::vector<std::pair<Index, double>> entries;
    double inhomogeneity = 0;
  };

  /// The matrices as the user assembled them.
  struct RawSystem
  {

    RawMatrix mass, stiffness;
    std::vector<Constraint> constraints;
  };

  /// Indices, ascending, with their values.
  using BoundaryValues = std::vector<std::pair<Index, double>>;

  /// The data of a run. Vectors are this rank's rows.
  struct Problem
  {
    struct Source
    {
      std::vector<double> load;
      std::function<double(double)> amplitude;
    };

    /// Entries that stay valid until the next call.
    struct Entries
    {
      const double *data;
      std::size_t size;
    };

    std::vector<Source> sources;
    std::function<Entries(double)> right_hand_side;
    std::function<void(double, BoundaryValues &)> boundary_values;
    std::function<void(double, const double *, unsigned int)> output_step;
  };
} // namespace ParaDiag::internal

#endif
