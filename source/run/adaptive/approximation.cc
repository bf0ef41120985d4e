#include "run/adaptive/approximation.h"

#include "base/settings/message.h"
#include "time/schemes/time_grid.h"

#include <boost/math/constants/constants.hpp>

#include <cmath>
#include <map>

namespace ParaDiag::internal
{
  namespace
  {
    /// The readings of the first scan that are held at once, and how many of
    /// them pass before one is repeated to see whether it is random.
    constexpr std::size_t scan_block = 1024;
    constexpr std::size_t repeat_spacing = 61;

    /// The most pieces that are tried between two readings of that scan.
    constexpr std::size_t most_tries = 1 << 16;

    /// Relative to the readings: the rounding of double precision, and the
    /// most that is put down to single precision.
    constexpr double rounding_noise = 256 * epsilon;
    constexpr double largest_noise = 1e-4;

    /// Noise is accepted in pieces of so many resolutions, so that it averages
    /// out over the run.
    constexpr double longest_noisy_piece = 16;

    using Components = std::vector<double>;

    double
    component(const Components &values, const std::size_t j)
    {
      return j < values.size() ? values[j] : 0;
    }

    double
    distance(const Components &a, const Components &b)
    {
      double norm = 0;
      for (std::size_t j = 0; j < std::max(a.size(), b.size()); ++j)
        norm = std::hypot(norm, component(a, j) - component(b, j));
      return norm;
    }

    /// Builds a PiecewisePolynomial from the left, and keeps every reading
    /// until the piece around it has passed.
    class Approximation
    {
    public:
      Approximation(const Signal &signal,
                    const Settings &settings,
                    const double bytes)
        : signal(signal)
        , settings(settings)
        , bytes(bytes)
      {
      }

      PiecewisePolynomial
      build()
      {
        // A step never reads the initial time, where sin(t) / t is no number.
        read(settings.initial_time + last_digit(settings.initial_time));

        for (std::size_t step = 1; step <= settings.n_steps; ++step)
        {
          const double start = time_of(settings, {step - 1});
          const double length = time_of(settings, {step}) - start;
          // The readings are displaced unevenly, so that no period fits them.
          constexpr double displacement = 0.2;
          const double count = std::ceil(
            (1 + displacement) * std::max(4., length / signal.resolution));
          for (std::size_t j = 0; j < static_cast<std::size_t>(count); ++j)
          {
            const double shift = std::fmod(static_cast<double>(++n_scanned) *
                                             boost::math::double_constants::phi,
                                           1) -
                                 0.5;
            const double t =
              start + length *
                        (static_cast<double>(j) + 0.5 + displacement * shift) /
                        count;
            scanned_sum += distance(read(t)->second, {});
            if (n_scanned % repeat_spacing == 0)
              check_repeatable(t);
            if (n_scanned % scan_block == 0)
              cover_up_to(t);
          }
        }
        read(settings.final_time);
        cover_up_to(settings.final_time);
        require(!result.pieces.empty(),
                "The run from t = ", exact_text(settings.initial_time), " to ",
                exact_text(settings.final_time),
                " is too short for the digits of its times. Count the time "
                "from its start.");
        result.pieces.back().end = settings.final_time;
        return std::move(result);
      }

    private:
      using Piece = PiecewisePolynomial::Piece;
      using Readings = std::map<double, Components>;
      using Reading = Readings::const_iterator;

      /// The distance below which two times near @p t are one.
      double
      last_digit(const double t) const
      {
        return 2 * epsilon * std::max(std::abs(t), 1e-6 * first_interval);
      }

      Reading
      read(const double t)
      {
        const auto [reading, is_new] = readings.try_emplace(t);
        if (is_new)
        {
          const Components &values = reading->second = signal.read(t);
          if (!origin)
            origin = values;
          result.width = std::max(result.width, values.size());
          result.range = std::max(result.range, distance(values, *origin));
          size = std::max(size, distance(values, {}));
        }
        return reading;
      }

      /// The size that misfits refer to, near this @p reading. A singularity
      /// must not loosen them everywhere.
      double
      size_near(const Reading reading) const
      {
        constexpr double tallest_peak = 1e3;
        return std::min(size, signal.offset +
                                std::max(distance(reading->second, {}),
                                         tallest_peak * scanned_sum /
                                           static_cast<double>(n_scanned)));
      }

      double
      tolerance(const Reading reading) const
      {
        return std::max(signal.tolerance *
                          std::min(result.range, size_near(reading)),
                        rounding_noise * size_near(reading));
      }

      void
      check_repeatable(const double t)
      {
        // Assembling on threads changes the last digits.
        constexpr double last_digits = 1e4 * epsilon;
        require(distance(signal.read(t), read(t)->second) <=
                  std::max(0.1 * settings.scheme.accuracy() * result.range,
                           last_digits * size),
                signal.name,
                " is random, or depends on more than t, so there is no exact "
                "solution for an adaptive scheme to come near. Draw the random "
                "numbers beforehand, or use a scheme with given steps.");
      }

      /// Makes the pieces from the first reading that is held to the time @p
      /// last.
      void
      cover_up_to(const double last)
      {
        std::size_t n_tries = 0;
        double counted_from = readings.begin()->first;
        for (std::vector<double> ends{last}; !ends.empty();)
        {
          const double start = readings.begin()->first;
          const double end = ends.back();
          if (start > counted_from + signal.resolution)
          {
            counted_from = start;
            n_tries = 0;
          }
          require(
            ++n_tries < most_tries && used_bytes <= bytes, signal.name,
            " changes too often for an adaptive scheme to follow, near t = ",
            start, used_bytes <= bytes ? ". Smooth it" : ". Raise memory_limit",
            ", or use a scheme with given steps.");
          // What is shorter is a jump, and has no piece.
          constexpr double fewest_digits = 16;
          if (end - start > fewest_digits * last_digit(end) &&
              !append_piece(start, end))
            split(start, end, ends);
          else
          {
            readings.erase(readings.begin(), readings.find(end));
            ends.pop_back();
          }
        }
      }

      /// The polynomial of this @p degree through the readings at Chebyshev's
      /// extreme points, by the algorithm of Björck and Pereyra.
      Piece
      interpolant(const double start,
                  const double end,
                  const std::size_t degree)
      {
        std::vector<Reading> nodes;
        std::vector<double> s;
        for (std::size_t k = 0; k <= degree; ++k)
        {
          const double sine = std::sin(pi / 2 * static_cast<double>(k) /
                                       static_cast<double>(degree));
          nodes.push_back(
            read(k < degree ? start + sine * sine * (end - start) : end));
          s.push_back((nodes[k]->first - start) / (end - start));
        }
        Piece piece{start, end, degree};
        piece.components.resize(result.width);
        for (std::size_t j = 0; j < result.width; ++j)
        {
          PiecewisePolynomial::Coefficients &c = piece.components[j];
          for (std::size_t k = 0; k <= degree; ++k)
            c[k] = component(nodes[k]->second, j);
          for (std::size_t pass = 1; pass <= degree; ++pass)
            for (std::size_t k = degree; k >= pass; --k)
              c[k] = (c[k] - c[k - 1]) / (s[k] - s[k - pass]);
          for (std::size_t pass = degree; pass-- > 0;)
            for (std::size_t k = pass; k < degree; ++k)
              c[k] -= s[pass] * c[k + 1];
        }
        return piece;
      }

      /// The largest distance of a reading from the @p piece, whose misfits it
      /// sets. It stops at the first that is beyond the @p limit.
      double
      misfit(Piece &piece, const double limit) const
      {
        const Reading first = readings.find(piece.start);
        const Reading last = readings.find(piece.end);
        piece.misfits.assign(piece.components.size(), 0);
        double largest = 0;
        double count = 0;
        for (Reading at = first; at != last && largest <= limit; ++at, ++count)
        {
          double norm = 0;
          for (std::size_t j = 0; j < piece.components.size(); ++j)
          {
            const double miss = component(at->second, j) -
                                piece.value(j, (at->first - piece.start) /
                                                 (piece.end - piece.start));
            piece.misfits[j] += miss;
            norm = std::hypot(norm, miss);
          }
          largest = std::isnan(norm) ? infinity : std::max(largest, norm);
        }
        for (double &sum : piece.misfits)
          sum /= std::max(1., count - static_cast<double>(piece.degree));
        return largest;
      }

      /// Whether a misfit of this @p height remains at a far smaller scale, as
      /// that of rounded values does and that of a ripple does not.
      bool
      is_noise(const double start, const double end, const double height)
      {
        constexpr double zoom = 100;
        for (const double place : {0.31, 0.68})
        {
          const double first = start + place * (end - start);
          const double length = (end - start) / zoom;
          read(first + 0.4 * length);
          Piece cubic = interpolant(first, first + length, 3);
          if (misfit(cubic, infinity) > height / zoom)
            return true;
        }
        return false;
      }

      /// Appends a piece for these times, if one fits all readings.
      bool
      append_piece(const double start, const double end)
      {
        const double length = end - start;
        Reading largest = readings.begin();
        double variation = 0;
        for (const double place : {0.382, 0.7236, 1.})
        {
          const Reading reading =
            read(place < 1 ? start + place * length : end);
          variation = std::max(
            variation, distance(reading->second, readings.begin()->second));
          if (distance(reading->second, {}) > distance(largest->second, {}))
            largest = reading;
        }
        // The rounding of a time moves its reading too.
        const double allowed =
          std::max(tolerance(largest),
                   16 * epsilon * std::abs(end) * variation / length);

        Piece piece = interpolant(start, end, 1);
        if (misfit(piece, allowed) > allowed)
        {
          piece = interpolant(start, end, PiecewisePolynomial::highest_degree);
          const double limit = std::max(
            allowed, length <= longest_noisy_piece * signal.resolution ?
                       largest_noise * size_near(largest) :
                       0);
          const double height = misfit(piece, limit);
          if (height > limit ||
              (height > allowed && !is_noise(start, end, height)))
            return false;
        }
        else if (variation == 0)
          piece.degree = 0;

        piece.start = result.pieces.empty() ? settings.initial_time :
                                              result.pieces.back().end;
        used_bytes += static_cast<double>(
          2 * sizeof(Piece) +
          result.width *
            (sizeof(PiecewisePolynomial::Coefficients) + sizeof(double)));
        result.pieces.push_back(std::move(piece));
        return true;
      }

      /// How far the reading @p at lies from the line through two others, or
      /// from their value if they are the same.
      double
      off_line(const Reading far, const Reading near, const Reading at) const
      {
        const double reach =
          far == near ? 0 :
                        (at->first - near->first) / (near->first - far->first);
        double norm = 0;
        for (std::size_t j = 0; j < result.width; ++j)
        {
          const double value = component(near->second, j);
          norm =
            std::hypot(norm, component(at->second, j) - value -
                               reach * (value - component(far->second, j)));
        }
        return norm;
      }

      /// The readings on the two sides of a jump, or twice that at a kink.
      /// Bisection finds them by asking which side's line each new reading lies
      /// on, and finds nothing if it lies on neither.
      std::optional<std::pair<double, double>>
      find_break(const double end)
      {
        const Reading last = readings.find(end);
        std::array<Reading, 4> sides{};
        double gap = -1;
        for (Reading left = readings.begin(); left != last; ++left)
        {
          const Reading right = std::next(left);
          const Reading before =
            left == readings.begin() ? left : std::prev(left);
          const Reading after = right == last ? right : std::next(right);
          if (const double off = std::min(off_line(before, left, right),
                                          off_line(after, right, left));
              off > gap)
          {
            gap = off;
            sides = {before, left, right, after};
          }
        }
        for (auto &[before, left, right, after] = sides;;)
        {
          gap = std::max(off_line(before, left, right),
                         off_line(after, right, left));
          if (gap <= tolerance(right) / 8)
            return std::pair(left->first, left->first);
          if (right->first - left->first <= last_digit(right->first))
            return std::pair(left->first, right->first);
          const Reading middle = read((left->first + right->first) / 2);
          const double off_left = off_line(before, left, middle);
          const double off_right = off_line(after, right, middle);
          if (std::min(off_left, off_right) > gap / 8)
            return std::nullopt;
          if (off_left <= off_right)
            before = std::exchange(left, middle);
          else
            after = std::exchange(right, middle);
        }
      }

      /// Adds the times at which to cut a piece that has failed to the @p ends.
      void
      split(const double start, const double end, std::vector<double> &ends)
      {
        const std::size_t n_before = ends.size();
        if (const auto sides = find_break(end))
          for (const double t : {sides->second, sides->first})
            if (start < t && t < ends.back())
              ends.push_back(t);
        if (ends.size() == n_before)
          ends.push_back(read((start + end) / 2)->first);
      }

      const Signal &signal;
      const Settings &settings;
      const double bytes;
      const double first_interval =
        time_of(settings, {1}) - settings.initial_time;

      Readings readings;
      std::optional<Components> origin;

      /// The largest reading.
      double size = signal.offset;

      /// The readings of the first scan so far, and the sum of their sizes.
      std::size_t n_scanned = 0;
      double scanned_sum = 0;

      PiecewisePolynomial result;
      double used_bytes = 0;
    };

    /// Moves each end that rounding has put just before one of the user's times
    /// onto it, so that this time gets the state before a jump.
    void
    snap_to_times(PiecewisePolynomial &function, const Settings &settings)
    {
      for (std::size_t i = 1; i < function.pieces.size(); ++i)
      {
        double &border = function.pieces[i].start;
        const double next =
          time_of(settings, {stage_time_at(settings, border).step});
        if (next - border <=
              8 * epsilon *
                std::max(std::abs(next), std::abs(settings.initial_time)) &&
            next < function.pieces[i].end)
          function.pieces[i - 1].end = border = next;
      }
    }
  } // namespace

  PiecewisePolynomial
  approximate(const Signal &signal,
              const Settings &settings,
              const double bytes)
  {
    PiecewisePolynomial function =
      Approximation(signal, settings, bytes).build();
    snap_to_times(function, settings);
    return function;
  }
} // namespace ParaDiag::internal
