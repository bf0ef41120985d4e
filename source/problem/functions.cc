#include "problem/functions.h"

#include "linalg/dense.h"
#include "parallel/threads.h"
#include "settings/message.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Times whose loads share a pass over the integrals.
    constexpr std::size_t batch_size = 4;

    /// Returns whether any value is other than zero.
    bool
    evaluate(FunctionTerm &term, const double t, const View values)
    {
      term.set_time(t);
      std::vector<double> sizes(term.n_chunks());
      parallel_for(term.n_chunks(),
                   [&](const std::size_t chunk)
                   {
                     const auto [first, count] =
                       term.evaluate(chunk, values.data);
                     sizes[chunk] = max_norm(values.rows(first, count));
                   });
      const double size = max_norm(as_column(sizes.data(), sizes.size()));
      require(std::isfinite(size),
              "A Function gives a NaN or an infinite value at t = ", t,
              ". Check it at the quadrature points of the mesh.");
      return size > 0;
    }

    SparseMatrix
    integrals_of(const FunctionTerm &term, const Partition &rows)
    {
      SparseRows targets = term.targets;
      rows.renumber(targets);
      return SparseMatrix(Partition(rows.communicator(), term.targets.n_rows()),
                          rows, std::move(targets))
        .transposed();
    }
  } // namespace

  FunctionLoad::FunctionLoad(std::shared_ptr<FunctionTerm> function,
                             const Partition &rows)
    : term(std::move(function))
    , integrals(integrals_of(*term, rows))
    , values(term->targets.n_rows(), batch_size)
  {
  }

  bool
  FunctionLoad::add_to(const std::vector<double> &times, const View f)
  {
    const Communicator &space = integrals.row_partition().communicator();
    bool has_added = false;
    for (std::size_t first = 0; first < times.size(); first += batch_size)
    {
      const std::size_t count = std::min(batch_size, times.size() - first);
      bool is_zero = true;
      space.together(
        [&]
        {
          for (std::size_t j = 0; j < count; ++j)
            is_zero =
              !evaluate(*term, times[first + j], values.columns(j, 1)) &&
              is_zero;
        });
      if (space.all(is_zero))
        continue;
      integrals.add_to(1, values.columns(0, count), f.columns(first, count));
      has_added = true;
    }
    return has_added;
  }

  void
  check_functions(const Problem &problem, const Partition &rows)
  {
    for (const auto *functions :
         {&problem.source_functions, &problem.boundary_functions})
      for (const std::shared_ptr<FunctionTerm> &term : *functions)
      {
        require(term->is_current(),
                "The mesh or its numbering has changed since a Function was "
                "added. Call clear_sources(), and add the sources and the "
                "boundary values again.");
        require(term->n_dofs == rows.global_size(),
                "The DoFHandler of a Function has ", term->n_dofs,
                " unknowns where the matrices have size ", rows.global_size(),
                ". Use the same DoFHandler for both.");
      }
  }

  BoundaryData::BoundaryData(const Problem &problem)
    : problem(problem)
  {
    for (const auto &term : problem.boundary_functions)
      for (const Index i : term->targets.columns)
        pattern.emplace_back(i, 0);
    std::sort(pattern.begin(), pattern.end());
    pattern.erase(std::unique(pattern.begin(), pattern.end()), pattern.end());
    for (const auto &term : problem.boundary_functions)
    {
      const SparseRows &targets = term->targets;
      auto &own = places.emplace_back();
      for (std::size_t value = 0; value < targets.n_rows(); ++value)
        if (const std::size_t k = targets.starts[value];
            k < targets.starts[value + 1])
          own.emplace_back(value,
                           std::lower_bound(pattern.begin(), pattern.end(),
                                            std::pair(targets.columns[k], 0.)) -
                             pattern.begin());
    }
  }

  BoundaryValues
  BoundaryData::operator()(const double t) const
  {
    BoundaryValues of_functions = pattern;
    for (std::size_t j = 0; j < places.size(); ++j)
    {
      // What is masked out may be anything, so the values are checked where
      // they are used.
      FunctionTerm &term = *problem.boundary_functions[j];
      Matrix values(term.targets.n_rows(), 1);
      term.set_time(t);
      parallel_for(term.n_chunks(), [&](const std::size_t chunk)
                   { term.evaluate(chunk, values.column(0)); });
      for (const auto &[value, place] : places[j])
        of_functions[place].second = values(value, 0);
    }
    if (!problem.boundary_values)
      return of_functions;

    BoundaryValues of_callback;
    problem.boundary_values(t, of_callback);
    BoundaryValues all;
    std::set_union(of_callback.begin(), of_callback.end(), of_functions.begin(),
                   of_functions.end(), std::back_inserter(all),
                   [](const auto &a, const auto &b)
                   { return a.first < b.first; });
    return all;
  }
} // namespace ParaDiag::internal
