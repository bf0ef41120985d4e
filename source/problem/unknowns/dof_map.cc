#include "problem/unknowns/dof_map.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "problem/unknowns/elimination.h"
#include "space/pencils/operator_pencil.h"
#include "space/pencils/sparse_pencil.h"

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

    SparseMatrix
    without_rows(const SparseMatrix &map, const std::vector<bool> &is_dropped)
    {
      SparseRows entries = map.local_rows();
      for (std::size_t i = 0; i < is_dropped.size(); ++i)
        if (is_dropped[i])
          std::fill(entries.values.data() + entries.starts[i],
                    entries.values.data() + entries.starts[i + 1], 0.);
      return {map.row_partition(), map.column_partition(), std::move(entries)};
    }
  } // namespace

  DofMap::DofMap(const Pencil &pencil, const Grid &grid)
    : full_rows(grid.space, pencil.local_size())
    , free_rows(pencil.local_size())
    , users_pencil(&pencil)
  {
    std::iota(free_rows.begin(), free_rows.end(), 0);
    prolongation = restriction = selection(free_rows);
    boundary_map = selection({});
  }

  DofMap::DofMap(const RawMatrices &raw,
                 std::vector<Index> boundary,
                 const Settings &settings,
                 const MatrixFamily::Analyzed &earlier,
                 const Grid &grid)
    : full_rows(raw.rows)
    , given_indices(std::move(boundary))
    , given(&raw)
  {
    check_owners_agree(full_rows, given_indices);
    classify(raw);
    std::vector<bool> is_free(n_full());
    for (const std::size_t i : free_rows)
      is_free[i] = true;
    const Elimination elimination(raw, is_free, settings.matrices);
    finding = elimination.finding;
    is_eliminated = elimination.is_cut_off;
    grid.space.together(
      [&]
      {
        for (const auto &[i, value] : offset)
          require(!is_eliminated[i], "The constraint of row ",
                  full_rows.label(i), " has the value ", value,
                  eliminated_remedy);
      });
    if (grid.space.sum(static_cast<double>(n_boundary())) > 0)
      overruled.clear();

    scales = raw.scales.clone();
    const SparseMatrix tests = make_maps(raw);

    const std::vector<const SparseMatrix *> all = raw.all();
    std::vector<SparseMatrix> condensed(all.size());
    restrictions.resize(condensed.size());
    boundary_terms.resize(condensed.size());
    const auto condense = [&](const std::size_t i)
    {
      const std::vector<bool> &is_dropped = elimination.is_placeholder[i];
      if (!grid.space.all(
            std::count(is_dropped.begin(), is_dropped.end(), true) == 0))
        restrictions[i] = without_rows(tests, is_dropped).transposed();
      const SparseMatrix rows = restriction_of(i).times(*all[i]);
      condensed[i] = rows.times(prolongation);
      boundary_terms[i] = rows.times(boundary_map);
    };
    parallel_for(condensed.size(), condense, grid.space.size() == 1);

    for (std::size_t i = 0; i < n_free() && !empty_row; ++i)
      if (std::all_of(condensed.begin(), condensed.end(),
                      [i](const SparseMatrix &m)
                      { return m.row_length(i) == 0; }))
        empty_row = free_rows[i];

    for (const RawMatrices::Varying &part : raw.varying)
    {
      const std::size_t i = raw.matrices.size() + varying.size();
      varying.push_back({part.coefficient, std::move(condensed[i]),
                         std::move(boundary_terms[i])});
    }
    condensed.resize(raw.matrices.size());
    boundary_terms.resize(raw.matrices.size());
    constexpr unsigned int long_run = 256;
    family = std::make_shared<const MatrixFamily>(
      std::move(condensed), settings, free_part(raw.near_null_space),
      settings.amg_parameters ? std::optional(selection(free_rows)) :
                                std::nullopt,
      earlier, settings.n_steps < long_run ? Solves::few : Solves::many);
    own_pencil = std::make_unique<SparsePencil>(family);
  }

  DofMap::DofMap(const RawMatrices &raw,
                 RawOperators operators,
                 const Grid &grid)
    : full_rows(raw.rows)
  {
    classify(raw);
    require(
      grid.all(offset.empty()),
      "The constraints of Operators must be homogeneous. Subtract a vector "
      "that has the boundary values from u, and put its terms into the load.");
    make_maps(raw);
    own_pencil = std::make_unique<OperatorPencil>(std::move(operators),
                                                  full_rows, free_rows);
  }

  DofMap::DofMap(const DofMap &original, const Grid &grid)
    : DofMap(original.pencil(), grid)
  {
    if (!original.family)
      return;
    family = MatrixFamily::transposed(original.family);
    own_pencil = std::make_unique<SparsePencil>(family);
    boundary_terms.assign(original.boundary_terms.size(), boundary_map);
    for (const Varying &part : original.varying)
      varying.push_back(
        {part.coefficient, part.on_free.transposed(), boundary_map});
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

  void
  DofMap::classify(const RawMatrices &raw)
  {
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

  void
  DofMap::add_restricted(const ConstView f, const View x) const
  {
    restriction.add_to(1, f, x);
  }

  Matrix
  DofMap::restricted(const Term term, const ConstView u) const
  {
    if (given != nullptr)
      return restriction_of(term).product(given->matrices[term].product(u));
    if (family)
      return family->members()[term].product(u);
    Matrix result(n_free(), u.n_columns);
    if (term == mass_term)
      pencil().apply_mass(free_part(u), result);
    else
      pencil().apply_stiffness(free_part(u), result);
    return result;
  }

  Matrix
  DofMap::restricted_varying(const std::size_t j, const ConstView u) const
  {
    if (given == nullptr)
      return varying[j].on_free.product(u);
    return restriction_of(given->matrices.size() + j)
      .product(given->varying[j].matrix.product(u));
  }

  Matrix
  DofMap::restricted_transposed(const std::size_t matrix,
                                const ConstView x) const
  {
    if (given == nullptr)
      return {n_full(), x.n_columns};
    return given->all()[matrix]->transposed().product(
      restriction_of(matrix).transposed().product(x));
  }

  bool
  DofMap::sees_all_entries() const
  {
    return full_rows.communicator().all(
      given != nullptr &&
      std::count(is_eliminated.begin(), is_eliminated.end(), true) == 0);
  }

  std::optional<SparseMatrix>
  DofMap::condensed(RawMatrix matrix, const char *name, const Grid &grid) const
  {
    if (const std::vector<double> &values = matrix.rows.values; !grid.all(
          first_non_finite(values.data(), values.size()) == values.size()))
      return std::nullopt;
    const std::size_t like =
      grid.space.all(given->matrices[stiffness_term].values().empty()) ?
        mass_term :
        stiffness_term;
    return restriction_of(like)
      .times(given->read(std::move(matrix), name, grid))
      .times(prolongation);
  }

  void
  DofMap::check_rows() const
  {
    full_rows.communicator().together(
      [&]
      {
        if (empty_row)
          throw InvalidInput(
            text("The pencil is singular: row ", full_rows.label(*empty_row),
                 " is empty in both matrices. Constrain that unknown, or "
                 "assemble its equation."));
      });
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

  Magnitude
  DofMap::magnitude(const ConstView u) const
  {
    Matrix measured(u);
    for (std::size_t i = 0; i < scales.n_rows(); ++i)
      measured(i, 0) /= scales(i, 0);
    return magnitude_of(full_rows.communicator(), measured);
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
  DofMap::prolonged(const ConstView x) const
  {
    return prolongation.product(x);
  }

  Matrix
  DofMap::full_state(const ConstView x, const ConstView g) const
  {
    Matrix u = prolonged(x);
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
