#include "problem/load/functions.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"

#include <boost/core/demangle.hpp>

#include <paradiag/internal/law_term.h>

#include <set>

namespace ParaDiag::internal
{
  namespace
  {
    /// Times whose loads share a pass over the integrals.
    constexpr std::size_t batch_size = 4;

    /// Runs @p task for every chunk of @p term. A Function such as
    /// FEFieldFunction fills caches on first use, without a lock. So threads
    /// join only after one whole evaluation, and then after the first point,
    /// since a Function may start to use another at any time.
    void
    for_chunks(FunctionTerm &term, const std::function<void(std::size_t)> &task)
    {
      const std::size_t n = term.n_chunks();
      const std::size_t n_alone =
        term.has_been_evaluated ? std::min<std::size_t>(n, 1) : n;
      for (std::size_t chunk = 0; chunk < n_alone; ++chunk)
        task(chunk);
      parallel_for(n - n_alone,
                   [&](const std::size_t i) { task(n_alone + i); });
      term.has_been_evaluated = true;
    }

    /// Evaluates @p term at time @p t, and returns whether any of its @p values
    /// is other than zero.
    bool
    evaluate(FunctionTerm &term, const double t, const View values)
    {
      term.set_time(t);
      std::vector<double> sizes(term.n_chunks());
      for_chunks(term,
                 [&](const std::size_t chunk)
                 {
                   const auto [first, count] =
                     term.evaluate(chunk, values.data);
                   sizes[chunk] = max_norm(values.rows(first, count));
                 });
      const double size = max_norm(as_column(sizes));
      require(std::isfinite(size),
              "A Function gives a NaN or an infinite value at t = ", t,
              ". Check it at the quadrature points of the mesh.");
      term.has_had_values = term.has_had_values || size > 0;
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

    /// A note if @p term is one of deal.II's wrappers that do not pass
    /// set_time() on. What they wrap is private, so we cannot set its time.
    std::optional<std::string>
    wrapper_note(const FunctionTerm &term)
    {
      // By name, since not every release of deal.II has them all.
      static const std::set<std::string> wrappers{
        "dealii::FunctionDerivative",
        "dealii::FunctionFromFunctionObjects",
        "dealii::Functions::CoordinateRestriction",
        "dealii::Functions::PointRestriction",
        "dealii::ScalarFunctionFromFunctionObject",
        "dealii::VectorFunctionFromScalarFunctionObject",
        "dealii::VectorFunctionFromTensorFunction",
        "dealii::VectorFunctionFromTensorFunctionObject"};
      const std::string type = boost::core::demangle(term.type_name);
      const std::string name = type.substr(0, type.find('<'));
      if (wrappers.count(name) == 0)
        return std::nullopt;
      return text("A Function is a ", name,
                  ", which does not call set_time() on what it wraps. If that "
                  "has a time of its own, it stood still and the result is "
                  "wrong. Derive from the wrapper, and override set_time() to "
                  "pass the time on.");
    }

    /// The notes of @p term that hold on all ranks that list them.
    std::vector<std::string>
    agreed_notes(const MeshTerm &term, const Communicator &space)
    {
      // The ranks may list different notes, so the texts travel: a line each,
      // which starts with whether it holds.
      std::string lines;
      for (const auto &[note, holds] : term.notes)
        lines += text(holds, note, '\n');

      std::map<std::string, bool> is_refuted;
      const std::vector<char> all =
        space.all_gather(std::vector(lines.begin(), lines.end()));
      std::istringstream in(std::string(all.begin(), all.end()));
      for (std::string line; std::getline(in, line);)
        is_refuted[line.substr(1)] |= line[0] == '0';
      std::vector<std::string> notes;
      for (const auto &[note, refuted] : is_refuted)
        if (!refuted)
          notes.push_back(note);
      return notes;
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
    const auto check =
      [&](const auto &terms, const char *noun, const char *remedy)
    {
      for (const auto &term : terms)
      {
        require(term->is_current(),
                "The mesh or its numbering has changed since a ", noun,
                " was added. Call ", remedy);
        require(term->n_dofs == rows.global_size(), "The DoFHandler of a ",
                noun, " has ", term->n_dofs,
                " unknowns where the matrices have size ", rows.global_size(),
                ". Use the same DoFHandler for both.");
      }
    };
    for (const auto *functions :
         {&problem.source_functions, &problem.boundary_functions})
      check(
        *functions, "Function",
        "clear_sources(), and add the sources and the boundary values again.");
    for (const auto *laws : {&problem.nonlinear.laws, &problem.storage.laws})
      check(*laws, "law",
            "clear_laws(), and add the laws again. A new material id counts as "
            "a change too.");
  }

  void
  add_function_notes(const Problem &problem, const Grid &grid, Report &report)
  {
    std::vector<std::string> &notes = report.notes;
    for (const std::shared_ptr<FunctionTerm> &term : problem.source_functions)
    {
      const std::string type = boost::core::demangle(term->type_name);
      const bool is_read =
        !grid.all(!term->has_been_evaluated || term->targets.n_rows() == 0);
      // What deal.II derives from Function has its value().
      if (grid.all(!term->has_had_values) && is_read &&
          (type.rfind("dealii::", 0) != 0 ||
           type.rfind("dealii::Function<", 0) == 0))
        notes.push_back(
          text("A source Function, of the class ", type,
               ", has been zero at every step. If it should not be, check that "
               "it overrides value(point, component) const; that of "
               "dealii::Function gives zero."));
    }
    const auto include = [&](std::string note)
    {
      if (std::count(notes.begin(), notes.end(), note) == 0)
        notes.push_back(std::move(note));
    };
    const auto include_all = [&](const MeshTerm &term)
    {
      for (std::string &note : agreed_notes(term, grid.space))
        include(std::move(note));
    };
    for (const auto *functions :
         {&problem.source_functions, &problem.boundary_functions})
      for (const std::shared_ptr<FunctionTerm> &term : *functions)
      {
        include_all(*term);
        if (std::optional<std::string> note = wrapper_note(*term))
          include(std::move(*note));
      }
    for (const auto *laws : {&problem.nonlinear.laws, &problem.storage.laws})
      for (const std::shared_ptr<const LawTerm> &law : *laws)
        include_all(*law);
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
      for_chunks(term, [&](const std::size_t chunk)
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
