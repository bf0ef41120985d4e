#include "problem/laws/law_differences.h"

#include "base/linalg/dense.h"
#include "problem/laws/cell_kernels.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// A difference is taken over this share of the argument, which counts as
    /// at least the second share of its component's size.
    constexpr double difference_share = 3e-8;
    constexpr double least_argument = 1e-2;

    /// Differences to the two sides that are further apart than this share have
    /// a kink between them. One that is so much shorter then tells which holds.
    constexpr double kink = 0.05;
    constexpr double short_share = 1e-4;

    /// A result that changes by less than this share has only been rounded
    /// otherwise.
    constexpr double result_rounding = 8 * epsilon;

    /// Rounding may spoil a difference that moves the results by less than the
    /// first of these shares, and any of a component whose size is below the
    /// second, such as degrees Celsius to which the law adds 273.
    constexpr double resolved_share = 1e4 * epsilon;
    constexpr double small_size = 1e-2;

    /// Such a step grows by this factor until two slopes agree, up to a share
    /// of the component's size or of one.
    constexpr double step_growth = 64;
    constexpr double agreement = 1e-2;
    constexpr double longest_share = 1e-2;

    /// Central ones from the forward @p slopes and the one-sided @p differences
    /// over a share of their step. At a kink, or at the edge of the law's
    /// domain, they are from the side that holds.
    std::vector<double>
    best_slopes(
      std::vector<double> slopes,
      const std::function<std::vector<double>(double share)> &differences)
    {
      const std::vector<double> backward = differences(-1);
      std::vector<double> nearby;
      for (std::size_t k = 0; k < slopes.size(); ++k)
      {
        const double ahead = slopes[k];
        const double behind = backward[k];
        if (!std::isfinite(ahead + behind))
          slopes[k] = std::isfinite(ahead)  ? ahead :
                      std::isfinite(behind) ? behind :
                                              0;
        else if (std::abs(ahead - behind) <= kink * std::abs(ahead + behind))
          slopes[k] = (ahead + behind) / 2;
        else
        {
          if (nearby.empty())
            nearby = differences(short_share);
          slopes[k] =
            std::abs(nearby[k] - ahead) <= std::abs(nearby[k] - behind) ?
              ahead :
              behind;
        }
      }
      return slopes;
    }

    /// A law's arguments and results at the points of a patch, and its
    /// difference quotients there.
    class PointValues
    {
    public:
      PointValues(const LawTerm &law,
                  const Patch &patch,
                  const double t,
                  const double *const by_slots)
        : law(law)
        , batch(patch.batch(t))
        , n_points(patch.weights.size())
        , arguments(n_points * n_arguments)
        , results(n_points * n_results)
      {
        std::vector<double> by_cells(patch.slots.size());
        gather_cells(patch, by_slots, by_cells.data());
        interpolate(law.tables->form, patch, by_cells.data(), arguments.data());
        law.apply(batch, arguments.data(), results.data());
      }

      /// The slopes by the argument @p a, whose component has this @p size, or
      /// zero. Its @p unit is one for a value, and an inverse length for a
      /// gradient.
      std::vector<double>
      derivative(const std::size_t a,
                 const double size,
                 const double unit) const
      {
        // A state that has died away must not let the steps underflow.
        const double least = least_argument * (size > 1e-250 ? size : 1) * unit;
        std::vector<double> steps(n_points);
        for (std::size_t p = 0; p < n_points; ++p)
          steps[p] =
            difference_share *
            std::max(std::abs(arguments[place_in_packs(p, a, n_arguments)]),
                     least);
        std::vector<double> forward = quotients(a, steps, 1);

        std::vector<std::size_t> doubtful;
        for (std::size_t p = 0; p < n_points; ++p)
          if (size < small_size || !is_resolved(p, forward, steps[p]))
            doubtful.push_back(p);
        if (!doubtful.empty())
          lengthen(a, std::move(doubtful),
                   longest_share * std::max(size, 1.) * unit, steps, forward);
        return best_slopes(std::move(forward), [&](const double share)
                           { return quotients(a, steps, share); });
      }

    private:
      /// One-sided ones, laid out like the results, over a @p share of each
      /// point's step in the argument @p a.
      std::vector<double>
      quotients(const std::size_t a,
                const std::vector<double> &steps,
                const double share) const
      {
        std::vector<double> moved = arguments;
        for (std::size_t p = 0; p < n_points; ++p)
          moved[place_in_packs(p, a, n_arguments)] += share * steps[p];
        std::vector<double> slopes(results.size());
        law.apply(batch, moved.data(), slopes.data());
        for (std::size_t p = 0; p < n_points; ++p)
        {
          const std::size_t k = place_in_packs(p, a, n_arguments);
          const double factor = 1 / (moved[k] - arguments[k]);
          for (std::size_t r = 0; r < n_results; ++r)
          {
            const std::size_t l = place_in_packs(p, r, n_results);
            const double change = slopes[l] - results[l];
            slopes[l] =
              std::abs(change) <= result_rounding * std::abs(results[l]) ?
                0 :
                factor * change;
          }
        }
        return slopes;
      }

      bool
      is_resolved(const std::size_t p,
                  const std::vector<double> &slopes,
                  const double step) const
      {
        for (std::size_t r = 0; r < n_results; ++r)
          if (const std::size_t l = place_in_packs(p, r, n_results);
              step * std::abs(slopes[l]) >
              resolved_share * std::abs(results[l]))
            return true;
        return false;
      }

      /// The largest of the results' entries of @p x at the point @p p.
      double
      largest(const std::size_t p, const std::vector<double> &x) const
      {
        double size = 0;
        for (std::size_t r = 0; r < n_results; ++r)
          size = std::max(size, std::abs(x[place_in_packs(p, r, n_results)]));
        return size;
      }

      /// Gives each of the @p points the shortest step whose slopes a longer
      /// one confirms. Those that have none up to the @p longest keep theirs.
      void
      lengthen(const std::size_t a,
               std::vector<std::size_t> points,
               const double longest,
               std::vector<double> &steps,
               std::vector<double> &slopes) const
      {
        const auto drop_if = [&](const auto &is_done)
        {
          points.erase(std::remove_if(points.begin(), points.end(), is_done),
                       points.end());
        };
        std::vector<double> tried = steps;
        for (const std::size_t p : points)
          tried[p] = longest;
        try
        {
          // Most often the law does not depend on the argument at all.
          const std::vector<double> furthest = quotients(a, tried, 1);
          drop_if([&](const std::size_t p)
                  { return largest(p, furthest) == 0; });
          tried = steps;
          for (std::vector<double> shorter = slopes; !points.empty();)
          {
            for (const std::size_t p : points)
              tried[p] *= step_growth;
            std::vector<double> longer = quotients(a, tried, 1);
            std::vector<double> gaps(longer.size());
            std::transform(longer.begin(), longer.end(), shorter.begin(),
                           gaps.begin(), std::minus());
            drop_if(
              [&](const std::size_t p)
              {
                if (!(largest(p, gaps) < agreement * largest(p, longer)))
                  return !(tried[p] < longest);
                steps[p] = tried[p];
                for (std::size_t r = 0; r < n_results; ++r)
                  slopes[place_in_packs(p, r, n_results)] =
                    longer[place_in_packs(p, r, n_results)];
                return true;
              });
            shorter = std::move(longer);
          }
        }
        catch (const std::exception &)
        {
          // The law may refuse an argument so far from the state, which is no
          // fault of the solution. The short steps stand then.
        }
      }

      const LawTerm &law;
      const PointBatch batch;
      const std::size_t n_points;
      const std::size_t n_arguments = law.tables->form.n_arguments();
      const std::size_t n_results = law.tables->form.n_results();
      std::vector<double> arguments, results;
    };
  } // namespace

  void
  differentiate(const LawTerm &law,
                const Patch &patch,
                const double t,
                const double *const by_slots,
                const double *const sizes,
                const TakeSlopes &take)
  {
    const LawForm &form = law.tables->form;
    const PointValues values(law, patch, t, by_slots);
    const double inverse_length = max_norm(as_column(patch.transforms));
    const std::size_t n_each = form.n_arguments() / form.n_components;
    for (std::size_t a = 0; a < form.n_arguments(); ++a)
      take(a, values.derivative(a, sizes[a / n_each],
                                a % n_each > 0 ? inverse_length : 1));
  }
} // namespace ParaDiag::internal
