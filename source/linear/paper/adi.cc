#include "linear/paper/adi.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  FactoredAdi::FactoredAdi(const WindowOperator &lhs,
                           const std::size_t n_steps,
                           const ConstView load)
    : u(load)
    , v(padded(identity(load.n_columns),
               n_steps * lhs.equation.n_stages(),
               load.n_columns))
    , lhs(lhs)
    , time_pencil(lhs.equation, n_steps)
  {
  }

  void
  FactoredAdi::iterate(const std::vector<ShiftPair> &pairs,
                       const Retention retention)
  {
    const auto solvers = factorize_poles(lhs.solvers, lhs.grid, pairs,
                                         &ShiftPair::space, retention);
    for (std::size_t i = 0; i < pairs.size(); ++i)
    {
      const double sum = pairs[i].space + pairs[i].time;
      Matrix w = solvers[i] ? solved(*solvers[i], u.clone()) :
                              Matrix(u.n_rows(), u.n_columns());
      lhs.grid.time.sum(w);
      Matrix z = v.clone();
      time_pencil.factorize(pairs[i].time, 1.)->solve(z);

      Matrix image(u.n_rows(), u.n_columns());
      lhs.pencil.apply_mass(w, image);
      add(-sum, image, u);
      assign(sum, z, z);
      image = Matrix(v.n_rows(), v.n_columns());
      time_pencil.apply_mass(z, image);
      add(-1, image, v);
      terms.push_back({std::move(w), transposed(z)});
    }
  }

  LowRank
  FactoredAdi::solution() const
  {
    const std::size_t width = u.n_columns();
    LowRank sum{Matrix(u.n_rows(), rank()), Matrix(rank(), v.n_rows())};
    for (std::size_t j = 0; j < terms.size(); ++j)
    {
      copy(terms[j].left, sum.left.columns(j * width, width));
      copy(terms[j].right, sum.right.rows(j * width, width));
    }
    return sum;
  }

  LowRankCorrection
  solve_by_adi(CorrectionEquation equation)
  {
    // Leaves room for the rounding of the circulant solve.
    constexpr double goal = 0.8;

    // Where the two spectra are not apart, as for waves, no shifts converge.
    // That shows if so many rounds of the shifts have not halved the excess.
    constexpr unsigned int patience = 3;
    constexpr std::size_t shortest_round = 4;

    const ErrorEstimator &estimator = *equation.residual.estimator;
    const Grid &grid = estimator.lhs.grid;
    FactoredAdi adi(estimator.lhs, equation.window.n_steps, equation.load);
    const auto measure = [&]
    {
      if (!std::isfinite(grid.max(max_norm(adi.u) * max_norm(adi.v))))
        return infinity;
      Matrix defects = adi.u.clone();
      estimator.op.solve(defects, rough);
      equation.residual.defects = estimator.measure(defects, transposed(adi.v));
      return equation.judge.assess(equation.window, equation.residual).excess;
    };

    const double first = measure();
    PoleSequence poles(equation, 1 / first);
    // Its vectors are not independent, so they may be more than there are rows.
    const std::size_t capacity = equation.capacity;
    const std::size_t most_vectors =
      static_cast<double>(capacity) <
          grid.space.sum(static_cast<double>(adi.u.n_rows())) ?
        capacity :
        std::max<std::size_t>(capacity, 256);
    double excess = first;
    unsigned int n_steps = 0;
    unsigned int n_idle = 0;
    for (double best = first;
         excess > goal && n_idle < patience && adi.rank() < most_vectors;)
    {
      for (const std::size_t end =
             n_steps + std::max(poles.period(), shortest_round);
           n_steps < end && adi.rank() < most_vectors;)
      {
        const std::vector<ShiftPair> pairs = poles.next();
        adi.iterate(pairs, poles.retention());
        n_steps += pairs.size();
      }
      excess = measure();
      n_idle = excess < best / 2 ? 0 : n_idle + 1;
      best = n_idle == 0 ? excess : best;
    }

    const bool is_abandoned = !(excess <= std::max(goal, useful_gain * first));
    const std::size_t rank = is_abandoned ? 0 : adi.rank();
    return {is_abandoned ? LowRank() : adi.solution(),
            {n_steps, adi.rank(), adi.rank(), rank},
            is_abandoned};
  }
} // namespace ParaDiag::internal
