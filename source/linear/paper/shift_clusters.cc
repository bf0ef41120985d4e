#include "linear/paper/shift_clusters.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/linalg/simd.h"
#include "time/window/window.h"

#include <algorithm>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// What is left out is to be no more than the rounding of a direct solve.
    constexpr double accuracy = 4 * epsilon;

    /// The slowest contraction in a cluster: thirty iterations cost more than
    /// most factorisations.
    constexpr double slowest_rate = 0.3;

    /// An iteration on a block, with its product and its sweeps.
    constexpr double iteration_cost = 2 * CostModel::block_solve;

    /// The weight and the rate of Richardson's iteration that solves with A +
    /// shift M by the factors of A + centre M. It iterates on I + (shift -
    /// centre) T with T = (A + centre M)^-1 M, whose eigenvalues lie in a known
    /// disc if the pencil is definite.
    struct Richardson
    {
      Richardson(const Complex centre, const Complex shift)
        : offset(shift - centre)
      {
        const Complex pole =
          centre.real() >= 0 ? centre : Complex(0, centre.imag());
        weight = 2. * pole / (2. * pole + offset);
        rate = std::abs(offset) / std::abs(2. * pole + offset);
      }

      Complex offset, weight;
      double rate = 0;
    };

    /// The factorisations are of M + ratio A in the upper half plane. Iterating
    /// on that very matrix spares each solve its sweeps for conjugating and
    /// scaling.
    Complex
    upper_ratio(const Complex centre)
    {
      return 1. / (centre.imag() > 0 ? std::conj(centre) : centre);
    }

    double
    n_iterations(const double rate)
    {
      return 1 + std::log(accuracy) / std::log(rate + accuracy);
    }

    /// (real, imag) = kept * (real, imag) + added * solved, and sum += that.
    /// Returns its 1-norm.
    PARADIAG_INLINE double
    next_term(const Complex kept,
              const Complex added,
              const Complex *const solved,
              double *const real,
              double *const imag,
              Complex *const sum,
              const std::size_t n)
    {
      const auto *const from = reinterpret_cast<const double *>(solved);
      auto *const to = reinterpret_cast<double *>(sum);
      const double a = kept.real();
      const double b = kept.imag();
      const double c = added.real();
      const double d = added.imag();
      double size = 0;
#pragma omp simd reduction(+ : size)
      for (std::size_t i = 0; i < n; ++i)
      {
        const double x =
          a * real[i] - b * imag[i] + c * from[2 * i] - d * from[2 * i + 1];
        const double y =
          a * imag[i] + b * real[i] + c * from[2 * i + 1] + d * from[2 * i];
        to[2 * i] += real[i] = x;
        to[2 * i + 1] += imag[i] = y;
        size += std::abs(x) + std::abs(y);
      }
      return size;
    }
  } // namespace

  std::vector<Range>
  ShiftClusters::divide(const std::vector<Complex> &shifts,
                        const std::size_t longest) const
  {
    std::vector<Range> clusters;
    for (std::size_t first = 0; first < shifts.size();
         first = clusters.back().end())
    {
      Range &best = clusters.emplace_back(Range{first, 1});
      double cheapest = costs.factorization + 1;
      for (std::size_t count = 2;
           may_pay() && count <= std::min(longest, shifts.size() - first);
           ++count)
      {
        const Complex centre = shifts[first + count / 2];
        const double below = Richardson(centre, shifts[first]).rate;
        const double above = Richardson(centre, shifts[first + count - 1]).rate;
        if (!(below <= slowest_rate && above <= slowest_rate &&
              std::isfinite(std::abs(1. / centre))))
          break;
        const std::size_t n_blocks =
          (count + costs.block_width - 1) / costs.block_width;
        const double each = (costs.factorization +
                             static_cast<double>(n_blocks) * iteration_cost *
                               n_iterations(std::max(below, above))) /
                            static_cast<double>(count);
        if (each < cheapest)
        {
          cheapest = each;
          best.count = count;
        }
      }
    }
    return clusters;
  }

  std::vector<std::size_t>
  ShiftClusters::deal_out(const std::vector<Complex> &shifts) const
  {
    /// While shifted systems are dealt out to the ranks: those that one rank
    /// has got, and its room for more.
    struct RankShare
    {
      std::vector<std::size_t> indices;
      std::size_t room = 0, n_clusters = 0;
    };
    std::vector<RankShare> shares(may_pay() ? grid.time.size() : 1);
    for (std::size_t p = 0; p < shares.size(); ++p)
      shares[p].room = share_of(shifts.size(), p, shares.size()).count;

    for (const Range cluster : divide(shifts, shifts.size()))
      for (std::size_t next = cluster.first; next < cluster.end();)
      {
        RankShare &share =
          *std::min_element(shares.begin(), shares.end(),
                            [](const RankShare &a, const RankShare &b)
                            {
                              return std::pair(a.room == 0, a.n_clusters) <
                                     std::pair(b.room == 0, b.n_clusters);
                            });
        ++share.n_clusters;
        for (; next < cluster.end() && share.room > 0; --share.room)
          share.indices.push_back(next++);
      }

    std::vector<std::size_t> order;
    for (const RankShare &share : shares)
      order.insert(order.end(), share.indices.begin(), share.indices.end());
    return order;
  }

  std::size_t
  ShiftClusters::solve(const Complex *const shifts,
                       const Block<Complex> x) const
  {
    const Complex centre = shifts[x.n_columns / 2];
    const ShiftedSolver solver =
      solvers.get(1, upper_ratio(centre), Retention::discard);
    for (std::size_t j = 0; j < x.n_columns; j += costs.block_width)
      if (!iterate(solver, centre, shifts + j,
                   x.columns(j, std::min(costs.block_width, x.n_columns - j))))
        return j;
    return x.n_columns;
  }

  // The iteration is summed as a series, whose terms go on falling where a
  // residual would stall at rounding.
  bool
  ShiftClusters::iterate(const ShiftedSolver &solver,
                         const Complex centre,
                         const Complex *const shifts,
                         const Block<Complex> x) const
  {
    const std::size_t n = x.n_rows;
    const std::size_t width = x.n_columns;
    const bool is_mirrored = centre.imag() > 0;
    const auto mirror = [&](const Complex z)
    { return is_mirrored ? std::conj(z) : z; };
    ComplexMatrix solved(x);
    if (is_mirrored)
      conjugate(solved);
    ComplexMatrix sum(n, width);
    // The real parts, then the imaginary ones.
    Matrix term(n, 2 * width);
    Matrix image(n, 2 * width);
    Matrix sizes(width, 1);
    Matrix first_sizes;

    for (double bound = 1;; bound *= 1.5 * slowest_rate)
    {
      solver.solve(solved.view());
      for (std::size_t j = 0; j < width; ++j)
      {
        const Richardson step(mirror(centre), mirror(shifts[j]));
        const Complex kept = 1. - step.weight;
        const Complex added =
          step.weight * upper_ratio(centre) * (bound == 1 ? 1 : -step.offset);
        vectorized(
          [&](auto /*set*/)
          {
            sizes(j, 0) =
              next_term(kept, added, solved.column(j), term.column(j),
                        term.column(width + j), sum.column(j), n);
          });
      }
      solvers.space.sum(sizes);
      if (bound == 1)
        first_sizes = sizes.clone();

      double left = 0;
      for (std::size_t j = 0; j < width; ++j)
        left = std::max(left, relative(sizes(j, 0), first_sizes(j, 0)));
      // The terms of a pencil that is not normal may grow before they fall.
      constexpr double transient = 4;
      if (left > transient * bound)
        return false;
      if (left * slowest_rate <= accuracy)
        break;
      solvers.pencil.apply_mass(term, image);
      join(image, solved);
    }
    if (is_mirrored)
      conjugate(sum);
    for (std::size_t j = 0; j < width; ++j)
      std::copy_n(sum.column(j), n, x.column(j));
    return true;
  }
} // namespace ParaDiag::internal
