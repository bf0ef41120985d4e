#include "problem/window_load.h"

#include "linalg/dense.h"
#include "linalg/transposes.h"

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
    applied(const SparseMatrix *matrix, const ConstView x)
    {
      if (matrix == nullptr)
        return Matrix(x);
      Matrix y(matrix->row_partition().local_size(), x.n_columns);
      matrix->add_to(1, x, y);
      return y;
    }
  } // namespace

  WindowLoad::WindowLoad(const WindowOperator &lhs,
                         const StepRule &rule,
                         const DofMap &dofs,
                         const Forcing &forcing,
                         const History &history,
                         const std::size_t n_steps)
    : lhs(lhs)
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
    const Phase phase(lhs.clock, &Report::Times::forcing);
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
      append_terms(lhs.grid.space, known, 1, forcing.source_patterns,
                   weighted(rule.load, amplitudes));
    }
    add_state_terms();

    if (forcing.has_callback())
    {
      const auto fill = [this](const auto &columns, const View f)
      {
        for (std::size_t j = 0; j < columns.size(); ++j)
          if (const Sample at = sample(columns[j], n_load_lags);
              needs_load(columns[j]))
            this->forcing.callback(at.step, at.node, f.columns(j, 1));
          else
            set_zero(f.columns(j, 1));
      };
      signals.push_back({{dofs.n_free(), n_load_lags + n_steps * s, fill},
                         {{1, nullptr, &rule.load}}});
    }
    if (forcing.has_boundary)
    {
      boundary =
        sample_all(dofs.n_boundary(), n_boundary_lags,
                   [&](std::size_t /*column*/, const Sample at, const View g)
                   { forcing.boundary(at.step, at.node, g); });
      signals.push_back(
        {stream_of(boundary, 0, boundary.n_columns()),
         {{-1, &dofs.boundary_mass, &rule.boundary.mass},
          {-1, &dofs.boundary_stiffness, &rule.boundary.stiffness}}});
    }
    if (rule.equation.has_long_memory && first_step > 1)
    {
      memory = memory_term();
      signals.push_back(
        {stream_of(memory, lhs.grid.mine(n_steps).first, n_steps),
         {{1, nullptr, &one}}});
    }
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
                         const Sampler &sampler) const
  {
    Matrix samples(n_rows, n_lags + n_steps * s);
    const Range mine = lhs.grid.mine(samples.n_columns());
    lhs.grid.space.together(
      [&]
      {
        for (std::size_t column = mine.first; column < mine.end(); ++column)
          sampler(column, sample(column, n_lags), samples.columns(column, 1));
      });
    lhs.grid.time.sum(samples);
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

      Matrix courses(3, n_steps * s);
      symbol.add_history(1, identity(1),
                         courses.rows(History::initial_state, 1),
                         first_step - 1);
      lift.add_history(1, identity(1), courses.rows(History::initial_lift, 1),
                       first_step - 1);
      Matrix ones(1, std::min(lift.n_lags(), first_step - 1) + n_steps * s);
      std::fill_n(ones.column(0), ones.n_columns(), 1.);
      copy(weighted(lift, ones), courses.rows(History::offset, 1));

      if (rule.subtracts_initial_state && part == &WindowEquation::mass)
        for (const std::size_t row :
             {History::initial_state, History::initial_lift})
          assign(-1, courses.rows(History::offset, 1), courses.rows(row, 1));
      append_terms(lhs.grid.space, known, -1, terms, courses);

      if (rule.equation.has_long_memory || symbol.n_lags() == 0)
        return;
      const ConstView states = history.recent_states();
      Matrix images(states.n_rows, states.n_columns);
      (lhs.pencil.*apply)(states, images);
      courses = Matrix(states.n_columns, n_steps * s);
      symbol.add_history(1, identity(states.n_columns), courses);
      append_terms(lhs.grid.space, known, -1, images, courses);
    };
    add_part(&WindowEquation::mass, history.mass_terms, &Pencil::apply_mass);
    add_part(&WindowEquation::stiffness, history.stiffness_terms,
             &Pencil::apply_stiffness);
  }

  Matrix
  WindowLoad::memory_term() const
  {
    const ConstView states = history.all_states();
    Matrix result(dofs.n_free(), lhs.grid.mine(n_steps).count * s);
    Matrix image(result.n_rows(), result.n_columns());
    const auto add_part = [&](const Symbol &symbol, const auto apply)
    {
      if (symbol.n_lags() == 0)
        return;
      Matrix sums(states.n_rows, n_steps * s);
      symbol.add_history(-1, states, sums);
      (lhs.pencil.*apply)(to_steps(lhs.grid, std::move(sums), dofs.n_free(), s),
                          image);
      add(1, image, result);
    };
    add_part(rule.equation.mass, &Pencil::apply_mass);
    add_part(rule.equation.stiffness, &Pencil::apply_stiffness);
    return result;
  }

  Matrix
  WindowLoad::dense(const Solution * /*x*/) const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const Range mine = lhs.grid.mine(n_steps);
    Matrix f =
      product(known.left, known.right.columns(mine.first * s, mine.count * s));
    for (const auto &[stream, paths] : signals)
    {
      // This time rank's stages, after the states that they look back to.
      const std::size_t n_before = stream.n_columns - n_steps * s;
      std::size_t n_lags = 0;
      for (const Path &path : paths)
        n_lags = std::max(n_lags, path.symbol->n_lags());
      std::vector<std::size_t> columns;
      for (std::size_t back = std::min(n_lags, n_before + mine.first); back > 0;
           --back)
        columns.push_back(back > mine.first ?
                            n_before + mine.first - back :
                            n_before + (mine.first - back) * s + s - 1);
      n_lags = columns.size();
      for (std::size_t j = mine.first * s; j < mine.end() * s; ++j)
        columns.push_back(n_before + j);
      Matrix samples(stream.n_rows, columns.size());
      stream.fill(columns, samples);

      for (const auto &[factor, matrix, symbol] : paths)
      {
        Matrix sum(matrix != nullptr ? stream.n_rows : 0, f.n_columns());
        const View target = matrix != nullptr ? sum : f;
        symbol->add_product(factor, samples.columns(n_lags, f.n_columns()),
                            target);
        symbol->add_history(factor, samples.columns(0, n_lags), target);
        if (matrix != nullptr)
          matrix->add_to(1, sum, f);
      }
    }
    return f;
  }

  Factored
  WindowLoad::factored(const Solution * /*x*/,
                       const Compression &compression) const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    // For boundary values, where differentiation in time amplifies what is
    // dropped.
    const Compression fine{{},
                           std::max(16 * epsilon, 1e-3 * compression.tolerance),
                           compression.max_rank,
                           compression.reject_noise};
    FactoredLoad result{{known.left.clone(), known.right.clone()},
                        Matrix(dofs.n_free(), 0)};
    for (const auto &[stream, paths] : signals)
    {
      const Factored factored = compress(
        lhs.grid, stream, paths.front().matrix != nullptr ? fine : compression);
      const auto *const part = std::get_if<FactoredLoad>(&factored);
      if (part == nullptr)
        return RankTooHigh();
      result.dropped =
        padded(result.dropped, dofs.n_free(), part->dropped.n_columns());
      for (const auto &[factor, matrix, symbol] : paths)
      {
        append_terms(lhs.grid.space, result.factors, factor,
                     applied(matrix, part->factors.left),
                     weighted(*symbol, part->factors.right));
        add(symbol->norm(), applied(matrix, part->dropped), result.dropped);
      }
    }
    return result;
  }
} // namespace ParaDiag::internal
