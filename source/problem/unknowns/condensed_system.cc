#include "problem/unknowns/condensed_system.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "problem/unknowns/elimination.h"
#include "space/pencils/operator_pencil.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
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

  CondensedSystem::CondensedSystem(const Pencil &pencil, const Grid &grid)
    : DofMap(grid.space, pencil.local_size())
    , users_pencil(&pencil)
  {
  }

  CondensedSystem::CondensedSystem(const RawMatrices &raw,
                                   std::vector<Index> boundary,
                                   const Settings &settings,
                                   const MatrixFamily::Analyzed &earlier,
                                   const CapacityFinder &find_capacity,
                                   const Grid &grid)
    : DofMap(raw, std::move(boundary))
    , given(&raw)
  {
    std::vector<bool> is_free(n_full());
    for (const std::size_t i : free_rows)
      is_free[i] = true;
    const EliminatedRows elimination(raw, is_free, settings.matrices);
    finding = elimination.finding;
    set_eliminated(elimination.is_cut_off);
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
    if ((reference_capacity = find_capacity(*this)))
    {
      users_mass = std::move(condensed[mass_term]);
      condensed[mass_term] = users_mass.plus(1, *reference_capacity);
    }
    constexpr unsigned int long_run = 256;
    family = std::make_shared<const MatrixFamily>(
      std::move(condensed), settings, free_part(raw.near_null_space),
      settings.amg_parameters ? std::optional(selection(free_rows)) :
                                std::nullopt,
      earlier, settings.n_steps < long_run ? Solves::few : Solves::many);
    own_pencil = std::make_unique<SparsePencil>(family);
  }

  CondensedSystem::CondensedSystem(const RawMatrices &raw,
                                   RawOperators operators,
                                   const Grid &grid)
    : DofMap(raw, {})
  {
    require(
      grid.all(offset.empty()),
      "The constraints of Operators must be homogeneous. Subtract a vector "
      "that has the boundary values from u, and put its terms into the load.");
    make_maps(raw);
    own_pencil = std::make_unique<OperatorPencil>(std::move(operators),
                                                  full_rows, free_rows);
  }

  CondensedSystem::CondensedSystem(const CondensedSystem &original,
                                   const Grid &grid)
    : CondensedSystem(original.pencil(), grid)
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

  Matrix
  CondensedSystem::restricted(const Term term, const ConstView u) const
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
  CondensedSystem::restricted_varying(const std::size_t j,
                                      const ConstView u) const
  {
    if (given == nullptr)
      return varying[j].on_free.product(u);
    return restriction_of(given->matrices.size() + j)
      .product(given->varying[j].matrix.product(u));
  }

  Matrix
  CondensedSystem::restricted_transposed(const std::size_t matrix,
                                         const ConstView x) const
  {
    if (given == nullptr)
      return {n_full(), x.n_columns};
    return given->all()[matrix]->transposed().product(
      restriction_of(matrix).transposed().product(x));
  }

  bool
  CondensedSystem::sees_all_entries() const
  {
    return full_rows.communicator().all(
      given != nullptr &&
      std::count(is_eliminated.begin(), is_eliminated.end(), true) == 0);
  }

  std::optional<SparseMatrix>
  CondensedSystem::condensed(RawMatrix matrix,
                             const Term like,
                             const char *name,
                             const Grid &grid) const
  {
    if (const std::vector<double> &values = matrix.rows.values;
        !grid.all(is_finite(as_column(values))))
      return std::nullopt;
    // A matrix that is zero does not show whether it is condensed.
    const bool is_zero = grid.space.all(given->matrices[like].values().empty());
    return restriction_of(is_zero ? mass_term + stiffness_term - like : like)
      .times(given->read(std::move(matrix), name, grid))
      .times(prolongation);
  }

  std::shared_ptr<const MatrixFamily>
  CondensedSystem::linearized(const std::optional<SparseMatrix> &capacity,
                              const std::optional<SparseMatrix> &derivative,
                              const double share,
                              const MatrixFamily &similar) const
  {
    const std::vector<SparseMatrix> &members = family->members();
    std::vector<std::optional<SparseMatrix>> changed(members.size());
    if (capacity)
      changed[mass_term] =
        (reference_capacity ? users_mass : members[mass_term])
          .plus(1, *capacity);
    if (derivative)
      changed[stiffness_term] =
        members[stiffness_term].plus(share, *derivative);
    return std::make_shared<const MatrixFamily>(*family, std::move(changed),
                                                similar);
  }

  void
  CondensedSystem::check_rows() const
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
} // namespace ParaDiag::internal
