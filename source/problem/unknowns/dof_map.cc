#include "problem/unknowns/dof_map.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

#include <array>
#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr const char *eliminated_remedy =
      ", but that row of the matrices has been eliminated, so the value cannot "
      "reach its neighbours. Pass the matrices as they are "
      "before apply_boundary_values; with distribute_local_to_global, assemble "
      "with the hanging-node constraints alone. If nothing has been "
      "eliminated, set data.matrices = Matrices::raw.";

    /// Throws if a rank names a boundary index that its owner does not.
    void
    check_owners_agree(const Partition &rows, const std::vector<Index> &indices)
    {
      const Communicator &space = rows.communicator();
      std::vector<std::vector<Index>> claims(space.size());
      space.together(
        [&]
        {
          for (const Index i : indices)
          {
            require(i >= 0 && i < rows.global_size(),
                    "boundary_values gives index ", i,
                    ", out of range for matrices of size ", rows.global_size(),
                    ". Use the same DoFHandler for both.");
            if (const Index place = rows.place(i); !rows.owns(place))
              claims[rows.owner(place)].push_back(i);
          }
        });
      claims = space.exchange(std::move(claims));
      space.together(
        [&]
        {
          for (const std::vector<Index> &claim : claims)
            for (const Index i : claim)
              require(std::binary_search(indices.begin(), indices.end(), i),
                      "boundary_values gives index ", i,
                      " on a rank that does not own it, but not on the rank "
                      "that does. Every rank must give its own.");
        });
    }
  } // namespace

  DofMap::DofMap(const Communicator &space, const std::size_t n_rows)
    : full_rows(space, n_rows)
    , free_rows(n_rows)
  {
    std::iota(free_rows.begin(), free_rows.end(), 0);
    prolongation = restriction = selection(free_rows);
    boundary_map = selection({});
  }

  DofMap::DofMap(const RawMatrices &raw, std::vector<Index> boundary)
    : full_rows(raw.rows)
    , given_indices(std::move(boundary))
    , scales(raw.scales.clone())
  {
    check_owners_agree(full_rows, given_indices);
    const auto constraint_of = raw.constraints_by_row();
    for (const Constraint &constraint : raw.constraints)
      if (constraint.inhomogeneity != 0)
        offset.emplace_back(constraint.index - full_rows.first(),
                            constraint.inhomogeneity);

    std::vector<bool> is_given(n_full());
    for (std::size_t position = 0; position < given_indices.size(); ++position)
    {
      if (!full_rows.owns(full_rows.place(given_indices[position])))
        continue;
      const std::size_t i = full_rows.local_place(given_indices[position]);
      is_given[i] = true;
      if (constraint_of[i] == nullptr)
        boundary_positions.push_back(position);
      else if (constraint_of[i]->entries.empty())
        overruled.emplace_back(position, constraint_of[i]->inhomogeneity);
    }
    for (std::size_t i = 0; i < n_full(); ++i)
      if (constraint_of[i] == nullptr && !is_given[i])
        free_rows.push_back(i);
    if (full_rows.communicator().sum(static_cast<double>(n_boundary())) > 0)
      overruled.clear();
  }

  void
  DofMap::set_eliminated(std::vector<bool> is_cut_off)
  {
    is_eliminated = std::move(is_cut_off);
    full_rows.communicator().together(
      [&]
      {
        for (const auto &[i, value] : offset)
          require(!is_eliminated[i], "The constraint of row ",
                  full_rows.label(i), " has the value ", value,
                  eliminated_remedy);
      });
  }

  SparseMatrix
  DofMap::make_maps(const RawMatrices &raw)
  {
    std::vector<std::size_t> boundary_rows;
    for (const std::size_t position : boundary_positions)
      boundary_rows.push_back(full_rows.local_place(given_indices[position]));
    const SparseMatrix distribute = distribution(raw);
    prolongation = distribute.times(selection(free_rows, 1));
    boundary_map = distribute.times(selection(boundary_rows));
    SparseMatrix tests = scales.n_columns() > 0 ?
                           distribute.times(selection(free_rows, -1)) :
                           prolongation;
    restriction = tests.transposed();
    return tests;
  }

  SparseMatrix
  DofMap::selection(const std::vector<std::size_t> &rows,
                    const int scale_power) const
  {
    const Partition columns(full_rows.communicator(), rows.size());
    SparseRows entries;
    for (std::size_t i = 0, j = 0; i < n_full(); ++i)
    {
      if (j < rows.size() && rows[j] == i)
        entries.add(
          columns.first() + static_cast<Index>(j++),
          scales.n_columns() > 0 ? std::pow(scales(i, 0), scale_power) : 1);
      entries.end_row();
    }
    return {full_rows, columns, std::move(entries)};
  }

  SparseMatrix
  DofMap::distribution(const RawMatrices &raw) const
  {
    const auto constraint_of = raw.constraints_by_row();
    SparseRows entries;
    std::vector<std::size_t> constrained_rows;
    for (std::size_t i = 0; i < n_full(); ++i)
    {
      if (constraint_of[i] == nullptr)
        entries.add(full_rows.first() + static_cast<Index>(i), 1);
      else
      {
        constrained_rows.push_back(i);
        for (const auto &[column, weight] : constraint_of[i]->entries)
          entries.add(column, weight);
      }
      entries.end_row();
    }
    SparseMatrix result(full_rows, full_rows, std::move(entries));
    require(
      full_rows.communicator().all(
        result.times(selection(constrained_rows)).values().empty()),
      "The constraints are not closed: one refers to an unknown that is "
      "constrained itself. Call close(), on constraints that hold all locally "
      "relevant lines.");
    return result;
  }

  Matrix
  DofMap::free_part(const ConstView u) const
  {
    Matrix x(n_free(), u.n_columns);
    for (std::size_t j = 0; j < u.n_columns; ++j)
      for (std::size_t i = 0; i < n_free(); ++i)
        x(i, j) = u(free_rows[i], j) /
                  (scales.n_columns() > 0 ? scales(free_rows[i], 0) : 1);
    return x;
  }

  Norms
  DofMap::magnitude(const ConstView u) const
  {
    Matrix measured(u);
    for (std::size_t i = 0; i < scales.n_rows(); ++i)
      measured(i, 0) /= scales(i, 0);
    return norms_of(full_rows.communicator(), measured);
  }

  Matrix
  DofMap::boundary_part(const ConstView u) const
  {
    Matrix g(n_boundary(), 1);
    for (std::size_t j = 0; j < n_boundary(); ++j)
      g(j, 0) =
        u(full_rows.local_place(given_indices[boundary_positions[j]]), 0);
    return g;
  }

  Matrix
  DofMap::full_state(const ConstView x, const ConstView g) const
  {
    Matrix u = prolongation.product(x);
    add_lift(g, u);
    return u;
  }

  void
  DofMap::add_lift(const ConstView g,
                   const View u,
                   const double offset_weight) const
  {
    boundary_map.add_to(1, g, u);
    for (std::size_t j = 0; j < u.n_columns; ++j)
      for (const auto &[i, value] : offset)
        u(i, j) += offset_weight * value;
  }

  void
  DofMap::read_boundary_values(const BoundaryValues &values,
                               const double time,
                               double *g) const
  {
    require(
      std::equal(values.begin(), values.end(), given_indices.begin(),
                 given_indices.end(),
                 [](const auto &pair, const Index i)
                 { return pair.first == i; }),
      "The indices that boundary_values gives change in time, at t = ", time,
      ". They must stay the same within a run; split the run where they "
      "change.");
    for (std::size_t j = 0; j < n_boundary(); ++j)
    {
      const auto &[row, value] = values[boundary_positions[j]];
      require(std::isfinite(value),
              "boundary_values gives a NaN or an infinite value for row ", row,
              " at t = ", time, ". Check the boundary function.");
      require(value == 0 || !is_eliminated[full_rows.local_place(row)],
              "boundary_values gives row ", row, " a non-zero value",
              eliminated_remedy);
      g[j] = value;
    }
    for (const auto &[position, value] : overruled)
      require(std::abs(values[position].second - value) <=
                1e-12 * std::abs(value),
              "boundary_values would have no effect: constraints already fix "
              "all its rows, and row ",
              values[position].first,
              " at another value. Leave the Dirichlet rows out of the "
              "constraints; matrices must not have them eliminated.");
  }
} // namespace ParaDiag::internal
