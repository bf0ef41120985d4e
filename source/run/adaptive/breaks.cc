#include "run/adaptive/breaks.h"

#include "base/settings/message.h"

#include <array>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The cells of the first scan in a whole run, and the most readings, of a
    /// cheap and of a costly input.
    constexpr double cheap_cells = 4096;
    constexpr double costly_cells = 64;
    constexpr std::size_t cheap_readings = 20000000;
    constexpr std::size_t costly_readings = 100000;

    /// Of the range of an input: a roughness that is a pulse, and one that is
    /// smooth if it falls as a polynomial's does.
    constexpr double pulse = 0.05;
    constexpr double slight = 1e-4;
    constexpr double smooth_fall = 8;

    /// A span of time that is searched for a jump of a load or a coefficient,
    /// with that function's values at five equal distances.
    struct Cell
    {
      std::size_t step;
      double first, width;
      std::array<double, 5> values;
    };

    /// Finds the jumps and pulses of one of the user's functions of time, by
    /// sampling and bisection.
    class Scan
    {
    public:
      Scan(const Input &input, const Forcing &forcing, Breaks &breaks)
        : input(input)
        , forcing(forcing)
        , breaks(breaks)
      {
      }

      void
      go(const std::size_t n_steps, const double accuracy)
      {
        const double density = (input.is_costly ? costly_cells : cheap_cells) /
                               (forcing.time(n_steps) - forcing.time(0));
        std::vector<Cell> cells;
        double last = read(1, 0);
        for (std::size_t step = 1; step <= n_steps; ++step)
        {
          // A power of two, so that the last cell ends exactly with the step.
          const double count = std::exp2(std::max(
            0., std::ceil(std::log2(density * (forcing.time(step) -
                                               forcing.time(step - 1))) -
                          0.01)));
          for (std::size_t j = 0; j < static_cast<std::size_t>(count); ++j)
          {
            Cell &cell = cells.emplace_back(
              Cell{step, static_cast<double>(j) / count, 1 / count, {last}});
            for (const unsigned int k : {1, 2, 3, 4})
              last = cell.values[k] =
                read(step, cell.first + k * cell.width / 4);
          }
        }
        range = highest - lowest;
        // Assembling on threads changes the last digits.
        noise = std::max(0.1 * accuracy * range, 1e4 * epsilon * size);
        for (std::size_t j = 0; j < cells.size(); j += 1 + cells.size() / 16)
          if (Input::Reading{cells[j].values[4], size}.differs_from(
                {read(cells[j].step, cells[j].first + cells[j].width)},
                noise / size))
            throw InvalidInput(
              text(input.name,
                   " is random, or depends on more than t, so there is no "
                   "exact solution for an adaptive scheme to come near. "
                   "Draw the random numbers beforehand, or use a scheme with "
                   "given steps."));
        for (const Cell &cell : cells)
          bisect(cell, 0);
      }

    private:
      double
      read(const std::size_t step, const double node)
      {
        const Input::Reading reading = input.read({step, node});
        ++n_readings;
        if (std::isfinite(reading.size))
        {
          lowest = std::min(lowest, reading.value);
          highest = std::max(highest, reading.value);
          size = std::max(size, reading.size);
        }
        return reading.value;
      }

      /// How far the input is from a cubic. A reading at an odd place shows a
      /// staircase that the others take for a line.
      double
      roughness(const Cell &cell)
      {
        constexpr double odd = 1.5278640450004206;
        std::array<double, 5> v = cell.values;
        double fit = 0;
        double weight = 1;
        for (unsigned int degree = 0; degree < 4; ++degree)
        {
          fit += weight * v[0];
          weight *= (odd - degree) / (degree + 1);
          for (unsigned int k = 0; k + degree < 4; ++k)
            v[k] = v[k + 1] - v[k];
        }
        return std::max(
          std::abs(v[0]),
          std::abs(read(cell.step, cell.first + odd * cell.width / 4) - fit));
      }

      /// Returns whether the @p cell holds a jump. The cell around it had the
      /// @p outer roughness.
      bool
      bisect(const Cell &cell, const double outer)
      {
        if (n_readings > (input.is_costly ? costly_readings : cheap_readings))
          return false;
        const double rough = roughness(cell);
        if (!(rough > noise) ||
            (rough < slight * range && smooth_fall * rough < outer))
          return false;
        const double start = forcing.time(cell.step, cell.first);
        const double end = forcing.time(cell.step, cell.first + cell.width);
        if (cell.width <= 8 * epsilon ||
            end - start <= 8 * epsilon * std::abs(end))
        {
          breaks.jumps.push_back(start);
          return true;
        }

        bool has_jump = false;
        for (const unsigned int half : {0, 2})
        {
          const double first = cell.first + half * cell.width / 4;
          const std::array<double, 5> &v = cell.values;
          has_jump =
            bisect(
              {cell.step,
               first,
               cell.width / 2,
               {v[half], read(cell.step, first + cell.width / 8), v[half + 1],
                read(cell.step, first + 3 * cell.width / 8), v[half + 2]}},
              rough) ||
            has_jump;
        }
        if (!has_jump && rough > pulse * range)
          breaks.marks.insert(breaks.marks.end(), {start, end});
        return has_jump;
      }

      const Input &input;
      const Forcing &forcing;
      Breaks &breaks;
      std::size_t n_readings = 0;
      double lowest = infinity, highest = -infinity, size = 0;
      double range = 0, noise = 0;
    };
  } // namespace

  Breaks
  find_breaks(const std::vector<Input> &inputs,
              const Forcing &forcing,
              const std::size_t n_steps,
              const double accuracy)
  {
    Breaks breaks;
    for (const Input &input : inputs)
      Scan(input, forcing, breaks).go(n_steps, accuracy);
    std::sort(breaks.jumps.begin(), breaks.jumps.end());
    std::sort(breaks.marks.begin(), breaks.marks.end());
    return breaks;
  }
} // namespace ParaDiag::internal
