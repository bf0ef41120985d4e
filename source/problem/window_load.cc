#include "problem/window_load.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"
#include "problem/compression.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Adds factor * left * right to @p sum, without the terms that are zero.
    void
    append_terms(const Communicator &space,
                 LowRank &sum,
                 const double factor,
                 const ConstView left,
                 const ConstView right)
    {
      Matrix sizes(left.n_columns, 1);
      for (std::size_t j = 0; j < left.n_columns; ++j)
        sizes(j, 0) =
          squared_norm(right.rows(j, 1)) > 0 ? max_norm(left.columns(j, 1)) : 0;
      space.max(sizes);
      std::vector<std::size_t> terms;
      for (std::size_t j = 0; j < left.n_columns; ++j)
        if (sizes(j, 0) != 0)
          terms.push_back(j);

      const std::size_t rank = sum.rank();
      sum.left = padded(sum.left, left.n_rows, rank + terms.size());
      sum.right = padded(sum.right, rank + terms.size(), right.n_columns);
      for (std::size_t j = 0; j < terms.size(); ++j)
      {
        copy(left.columns(terms[j], 1), sum.left.columns(rank + j, 1));
        assign(factor, right.rows(terms[j], 1), sum.right.rows(rank + j, 1));
      }
    }

    Matrix
    applied(const SparseMatrix &matrix, const ConstView x)
    {
      Matrix y(matrix.row_partition().local_size(), x.n_columns);
      matrix.add_to(1, x, y);
      return y;
    }
  } // namespace

  WindowLoad::WindowLoad(const Context &context,
                         const StepRule &rule,
                         const DofMap &dofs,
                         const Forcing &forcing,
                         const History &history,
                         const std::size_t n_steps)
    : context(context)
    , rule(rule)
    , dofs(dofs)
    , forcing(forcing)
    , history(history)
    , s(rule.equation.n_stages())
    , first_step(history.n_steps() + 1)
    , n_steps(n_steps)
    , n_load_lags(std::min(rule.load.n_lags(), first_step))
    , n_boundary_lags(forcing.has_boundary ?
                        std::min(rule.boundary.n_lags(), first_step - 1) :
                        0)
    , known{Matrix(dofs.n_free(), 0), Matrix(0, n_steps * s)}
    , boundary(0, n_steps * s)
  {
    const Phase phase(context.clock, &Report::Times::forcing);
    if (const std::size_t n_sources = forcing.source_patterns.n_columns();
        n_sources > 0)
    {
      const Matrix amplitudes = sample_all(
        n_sources, n_load_lags,
        [&](const std::size_t column, const Sample at, const View values)
        {
          if (needs_load(column))
            forcing.amplitudes(at.step, at.node, values);
        });
      append_terms(context.grid.space, known, 1, forcing.source_patterns,
                   weighted(rule.load, amplitudes));
    }
    if (forcing.has_boundary)
      boundary =
        sample_all(dofs.n_boundary(), n_boundary_lags,
                   [&](std::size_t /*column*/, const Sample at, const View g)
                   { forcing.boundary(at.step, at.node, g); });
    add_state_terms();
  }

  WindowLoad::Sample
  WindowLoad::sample(const std::size_t column, const std::size_t n_lags) const
  {
    if (column < n_lags)
      return {first_step - n_lags + column, 1};
    return {first_step + (column - n_lags) / s,
            rule.nodes[(column - n_lags) % s]};
  }

  Matrix
  WindowLoad::sample_all(const std::size_t n_rows,
                         const std::size_t n_lags,
                         const Signal &signal) const
  {
    Matrix samples(n_rows, n_lags + n_steps * s);
    const Range mine = context.grid.mine(samples.n_columns());
    context.grid.space.together(
      [&]
      {
        for (std::size_t column = mine.first; column < mine.end(); ++column)
          signal(column, sample(column, n_lags), samples.columns(column, 1));
      });
    context.grid.time.sum(samples);
    return samples;
  }

  Matrix
  WindowLoad::weighted(const Symbol &symbol, const ConstView samples) const
  {
    const std::size_t n_lags = samples.n_columns - n_steps * s;
    Matrix result = symbol.applied_to(samples.columns(n_lags, n_steps * s));
    symbol.add_history(1, samples.columns(0, n_lags), result);
    return result;
  }

  bool
  WindowLoad::needs_load(const std::size_t column) const
  {
    return n_load_lags > 0 ||
           squared_norm(rule.load.leading().columns(column % s, 1)) > 0;
  }

  void
  WindowLoad::add_state_terms()
  {
    const auto add_part = [&](const Symbol WindowEquation::*const part,
                              const Matrix &terms, const auto apply)
    {
      const Symbol &symbol = rule.equation.*part;
      const Symbol &lift = rule.boundary.*part;
      const Matrix one = identity(1);
      Matrix courses(3, n_steps * s);
      symbol.add_history(1, one, courses.rows(History::initial_state, 1),
                         first_step - 1);
      lift.add_history(1, one, courses.rows(History::initial_lift, 1),
                       first_step - 1);
      Matrix ones(1, std::min(lift.n_lags(), first_step - 1) + n_steps * s);
      std::fill_n(ones.column(0), ones.n_columns(), 1.);
      copy(weighted(lift, ones), courses.rows(History::offset, 1));

      if (rule.subtracts_initial_state && part == &WindowEquation::mass)
        for (const std::size_t row :
             {History::initial_state, History::initial_lift})
          assign(-1, courses.rows(History::offset, 1), courses.rows(row, 1));
      append_terms(context.grid.space, known, -1, terms, courses);

      if (rule.equation.has_long_memory() || symbol.n_lags() == 0)
        return;
      const ConstView states = history.recent_states();
      Matrix images(states.n_rows, states.n_columns);
      (context.pencil.*apply)(states, images);
      courses = Matrix(states.n_columns, n_steps * s);
      symbol.add_history(1, identity(states.n_columns), courses);
      append_terms(context.grid.space, known, -1, images, courses);
    };
    add_part(&WindowEquation::mass, history.mass_terms, &Pencil::apply_mass);
    add_part(&WindowEquation::stiffness, history.stiffness_terms,
             &Pencil::apply_stiffness);
  }

  void
  WindowLoad::add_callback(const View f) const
  {
    const Range mine = context.grid.mine(n_steps);
    if (mine.count == 0)
      return;
    const Symbol &weights = rule.load;
    const std::size_t begin = first_step + mine.first;
    const std::size_t end = first_step + mine.end();
    Matrix value(f.n_rows, 1);
    for (std::size_t step = begin - std::min(begin, weights.n_lags());
         step < end; ++step)
      for (std::size_t stage = step < begin ? s - 1 : 0; stage < s; ++stage)
      {
        if (!needs_load(stage))
          continue;
        forcing.callback(step, rule.nodes[stage], value);
        const std::size_t reach = stage + 1 == s ? weights.n_lags() : 0;
        for (std::size_t target = std::max(step, begin);
             target < std::min(step + reach + 1, end); ++target)
          for (std::size_t i = 0; i < s; ++i)
            add(target == step ? weights.leading()(i, stage) :
                                 weights.past(i, target - step),
                value, f.columns((target - begin) * s + i, 1));
      }
  }

  Matrix
  WindowLoad::memory_term() const
  {
    const ConstView states = history.all_states();
    Matrix result(dofs.n_free(), context.grid.mine(n_steps).count * s);
    Matrix image(result.n_rows(), result.n_columns());
    const auto add_part = [&](const Symbol &symbol, const auto apply)
    {
      if (symbol.n_lags() == 0)
        return;
      Matrix sums(states.n_rows, n_steps * s);
      symbol.add_history(-1, states, sums);
      (context.pencil.*
       apply)(to_steps(context.grid, std::move(sums), dofs.n_free(), s), image);
      add(1, image, result);
    };
    add_part(rule.equation.mass, &Pencil::apply_mass);
    add_part(rule.equation.stiffness, &Pencil::apply_stiffness);
    return result;
  }

  Matrix
  WindowLoad::dense() const
  {
    const Phase phase(context.clock, &Report::Times::forcing);
    const Range mine = context.grid.mine(n_steps);
    const auto own = [&](const ConstView x)
    { return x.columns(mine.first * s, mine.count * s); };

    Matrix f = product(known.left, own(known.right));
    if (forcing.has_boundary)
    {
      dofs.boundary_mass.add_to(-1, own(weighted(rule.boundary.mass, boundary)),
                                f);
      dofs.boundary_stiffness.add_to(
        -1, own(weighted(rule.boundary.stiffness, boundary)), f);
    }
    if (forcing.has_callback())
      add_callback(f);
    if (rule.equation.has_long_memory() && first_step > 1)
      add(1, memory_term(), f);
    return f;
  }

  std::optional<FactoredLoad>
  WindowLoad::factored(const Compression &compression) const
  {
    const Phase phase(context.clock, &Report::Times::forcing);
    const Grid &grid = context.grid;
    FactoredLoad result{{known.left.clone(), known.right.clone()},
                        Matrix(dofs.n_free(), 0)};
    const auto add_part = [&](const double factor, const ConstView left,
                              const ConstView right, const double weight,
                              const ConstView dropped)
    {
      append_terms(grid.space, result.factors, factor, left, right);
      if (result.dropped.n_columns() == 0)
        result.dropped = Matrix(dropped.n_rows, dropped.n_columns);
      add(weight, dropped, result.dropped);
    };

    if (forcing.has_callback())
    {
      const auto fill = [&](const std::size_t column, const View f)
      {
        const Sample at = sample(column, n_load_lags);
        needs_load(column) ? forcing.callback(at.step, at.node, f) :
                             set_zero(f);
      };
      const auto part = compress(
        grid, {dofs.n_free(), n_load_lags + n_steps * s, fill}, compression);
      if (!part)
        return std::nullopt;
      add_part(1, part->factors.left, weighted(rule.load, part->factors.right),
               rule.load.norm(), part->dropped);
    }

    if (forcing.has_boundary)
    {
      // Differentiation in time amplifies what is dropped here.
      const Compression fine{
        {},
        std::max(16 * epsilon, 1e-3 * compression.tolerance),
        compression.max_rank,
        compression.reject_noise};
      const Range mine = grid.mine(boundary.n_columns());
      const auto part =
        compress_dense(grid, boundary.columns(mine.first, mine.count),
                       boundary.n_columns(), fine);
      if (!part)
        return std::nullopt;
      for (const auto &[matrix, symbol] :
           {std::pair(&dofs.boundary_mass, &rule.boundary.mass),
            std::pair(&dofs.boundary_stiffness, &rule.boundary.stiffness)})
        add_part(-1, applied(*matrix, part->factors.left),
                 weighted(*symbol, part->factors.right), symbol->norm(),
                 applied(*matrix, part->dropped));
    }

    if (rule.equation.has_long_memory() && first_step > 1)
    {
      const Matrix term = memory_term();
      const auto part = compress_dense(grid, term, n_steps * s, compression);
      if (!part)
        return std::nullopt;
      add_part(1, part->factors.left, part->factors.right, 1, part->dropped);
    }
    return result;
  }
} // namespace ParaDiag::internal
