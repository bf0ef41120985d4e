#include "run/adaptive/resolved_inputs.h"

#include "run/adaptive/approximation.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The readings of an amplitude or a coefficient in a run, at least.
    constexpr double number_readings = 16384;

    /// In accuracies: the misfit of such a number, that of a vector's
    /// amplitudes, which cost more to read, and what its patterns may miss.
    constexpr double number_misfit = 1e-5;
    constexpr double vector_misfit = 1e-3;
    constexpr double pattern_misfit = 1e-4;

    constexpr double most_patterns = 64;

    /// The combinations of a vector with more patterns, and their misfit.
    constexpr std::size_t n_combinations = 4;
    constexpr double combination_misfit = 1e-3;

    /// Relative to its range, a jump that steps can cross.
    constexpr double slight_jump = 1e-4;

    constexpr double input_memory_share = 0.2;

    /// Ends the search for a vector's patterns.
    struct TooManyPatterns
    {
    };

    std::vector<double>
    entries_of(const Matrix &x)
    {
      return {x.column(0), x.column(0) + x.n_rows()};
    }

    void
    add_misfit(const SeparatedInput &input, const double t, const View x)
    {
      const std::vector<double> &misfits = input.amplitudes.piece_at(t).misfits;
      if (input.patterns)
        multiply(input.patterns->columns(0, misfits.size()), as_column(misfits),
                 x, 1, 1);
    }

    /// The time at which to read an input for @p t, on the right side of a
    /// jump.
    double
    reading_time(const PiecewisePolynomial &function, const double t)
    {
      const PiecewisePolynomial::Piece &piece = function.piece_at(t);
      return std::clamp(t, piece.first_reading, piece.last_reading);
    }
  } // namespace

  ResolvedInputs::ResolvedInputs(const AdaptiveRun &run)
    : run(run)
    , bytes(input_memory_share * run.spare_bytes / 2)
  {
    const Phase phase(run.clock, &Report::Times::forcing);
    const Forcing &forcing = run.forcing;
    for (std::size_t j = 0; j < run.problem.sources.size(); ++j)
      loads.push_back({resolve_number(text("The amplitude of source ", j),
                                      run.problem.sources[j].amplitude),
                       Matrix(forcing.source_patterns.columns(j, 1))});
    for (std::size_t j = 0; j < run.dofs.varying.size(); ++j)
      coefficients.push_back(
        resolve_number(text("The coefficient of added stiffness matrix ", j),
                       run.dofs.varying[j].coefficient));
    if (forcing.has_loads())
      loads.push_back(resolve_vector(
        "The load of right_hand_side or of a Function",
        [this](const double t) { return read_load(t); },
        reciprocals(run.dofs.pencil().row_magnitudes(
          1, std::pow(run.callback_resolution, run.order))),
        0));
    if (forcing.has_boundary)
      boundary = resolve_vector(
        "A boundary value",
        [this](const double t) { return read_boundary_change(t); },
        std::vector(run.dofs.n_boundary(), 1.),
        global_norm(run.grid.space, run.initial_boundary));

    for (const PiecewisePolynomial *const function : functions())
      for (std::size_t i = 1; i < function->pieces.size(); ++i)
        if (const PiecewisePolynomial::Piece &piece = function->pieces[i];
            piece.first_reading > function->pieces[i - 1].last_reading &&
            function->jump_before(i) > slight_jump * function->range)
          jumps.push_back(piece.start);
    // A kink of a boundary value is a jump of the velocity.
    for (std::size_t i = 1;
         run.order == 2 && boundary && i < boundary->amplitudes.pieces.size();
         ++i)
    {
      const PiecewisePolynomial &function = boundary->amplitudes;
      const double start = function.pieces[i].start;
      const double reach = std::min(start - function.pieces[i - 1].start,
                                    function.pieces[i].end - start);
      if (reach * function.jump_before(i, 1) > run.accuracy * function.range)
        jumps.push_back(start);
    }
    std::sort(jumps.begin(), jumps.end());
  }

  PiecewisePolynomial
  ResolvedInputs::resolve_number(
    const std::string &name,
    const std::function<double(double)> &read) const
  {
    const auto checked = [&](const double t)
    {
      const double value = read(t);
      if (!std::isfinite(value))
        throw InvalidInput(text(name, " is a NaN or infinite at t = ", t,
                                ". Check that function."));
      return std::vector{value};
    };
    PiecewisePolynomial function;
    run.grid.space.together(
      [&]
      {
        function = approximate({name, checked, run.duration / number_readings,
                                number_misfit * run.accuracy},
                               run.settings, bytes);
      });
    return function;
  }

  SeparatedInput
  ResolvedInputs::resolve_vector(const std::string &name,
                                 const Reader &read,
                                 const std::vector<double> &weights,
                                 const double offset) const
  {
    const Communicator &space = run.grid.space;
    const auto weighted = [&](const double t)
    {
      Matrix x = read(t);
      scale_rows(weights, x);
      return x;
    };
    try
    {
      OrthonormalBasis basis(space, weights.size(),
                             static_cast<std::size_t>(std::clamp(
                               bytes / run.vector_bytes, 1., most_patterns)));
      Matrix first;
      double range = 0;
      const auto coordinates = [&](const double t)
      {
        Matrix x = weighted(t);
        if (first.n_columns() == 0)
          first = x.clone();
        range = std::max(range, global_norm(space, difference(x, first)));
        // The squares of less than the last of these underflow.
        const double negligible =
          std::max({pattern_misfit * run.accuracy * range,
                    32 * epsilon * (offset + global_norm(space, x)), 1e-140});
        const Matrix found = basis.absorb(x, 0, negligible);
        if (basis.size() == basis.capacity() &&
            global_norm(space, x) > 2 * negligible)
          throw TooManyPatterns();
        return entries_of(found);
      };
      SeparatedInput input{
        approximate({name, coordinates, run.callback_resolution,
                     vector_misfit * run.accuracy, offset},
                    run.settings, bytes),
        {}};
      input.amplitudes.width = basis.size();
      scale_rows(reciprocals(weights), input.patterns.emplace(basis.vectors()));
      return input;
    }
    catch (const TooManyPatterns &)
    {
      const Matrix mixes =
        random_vectors(space, weights.size(), n_combinations, 22);
      const auto combinations = [&](const double t)
      { return entries_of(inner_product(space, mixes, weighted(t))); };
      return {approximate({name, combinations, run.callback_resolution,
                           combination_misfit, offset},
                          run.settings, bytes),
              {}};
    }
  }

  Matrix
  ResolvedInputs::read_load(const double t) const
  {
    Matrix f(run.dofs.n_free(), 1);
    run.forcing.loads({stage_time_at(run.settings, t)}, f);
    return f;
  }

  Matrix
  ResolvedInputs::read_boundary_change(const double t) const
  {
    Matrix g(run.dofs.n_boundary(), 1);
    run.forcing.boundary(stage_time_at(run.settings, t), g);
    add(-1, run.initial_boundary, g);
    return g;
  }

  bool
  ResolvedInputs::are_separated() const
  {
    return (loads.empty() || loads.back().patterns) &&
           (!boundary || boundary->patterns);
  }

  Matrix
  ResolvedInputs::load(const double t) const
  {
    Matrix f(run.dofs.n_free(), 1);
    for (const SeparatedInput &input : loads)
      if (input.patterns)
        multiply(*input.patterns, input.amplitudes(t), f, 1, 1);
      else
        add(1, read_load(reading_time(input.amplitudes, t)), f);
    return f;
  }

  Matrix
  ResolvedInputs::load_misfit(const double t) const
  {
    Matrix f(run.dofs.n_free(), 1);
    for (const SeparatedInput &input : loads)
      add_misfit(input, t, f);
    return f;
  }

  Matrix
  ResolvedInputs::boundary_change(const double t) const
  {
    if (!boundary)
      return {run.dofs.n_boundary(), 1};
    return boundary->patterns ?
             product(*boundary->patterns, boundary->amplitudes(t)) :
             read_boundary_change(reading_time(boundary->amplitudes, t));
  }

  Matrix
  ResolvedInputs::boundary_misfit(const double t) const
  {
    Matrix g(run.dofs.n_boundary(), 1);
    if (boundary)
      add_misfit(*boundary, t, g);
    return g;
  }

  std::optional<Matrix>
  ResolvedInputs::boundary_velocity(const double t) const
  {
    if (!boundary)
      return Matrix(run.dofs.n_boundary(), 1);
    if (!boundary->patterns)
      return std::nullopt;
    return product(*boundary->patterns, boundary->amplitudes(t, 1));
  }

  double
  ResolvedInputs::boundary_range() const
  {
    return boundary && boundary->patterns ?
             boundary->amplitudes.range *
               run.grid.space.max(max_norm(*boundary->patterns)) :
             0;
  }

  std::vector<const PiecewisePolynomial *>
  ResolvedInputs::functions() const
  {
    std::vector<const PiecewisePolynomial *> all;
    for (const SeparatedInput &input : loads)
      all.push_back(&input.amplitudes);
    if (boundary)
      all.push_back(&boundary->amplitudes);
    for (const PiecewisePolynomial &coefficient : coefficients)
      all.push_back(&coefficient);
    return all;
  }
} // namespace ParaDiag::internal
