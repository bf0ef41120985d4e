#include "driver/delivery.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/threads.h"

#include <array>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Steps that share a small basis, and steps that one GEMM forms.
    constexpr std::size_t chunk_length = 256;
    constexpr std::size_t slab_width = 8;
  } // namespace

  Delivery::Delivery(const Settings &settings,
                     const Problem &problem,
                     const Space &space,
                     const Forcing &forcing,
                     const Grid &grid)
    : settings(settings)
    , problem(problem)
    , space(space)
    , forcing(forcing)
    , grid(grid)
  {
  }

  void
  Delivery::deliver(const Solution &solution,
                    const ConstView boundary_values,
                    const std::size_t first_step,
                    const std::size_t n_stages) const
  {
    if (!problem.output_step)
      return;
    const Range mine = grid.mine(boundary_values.n_columns);
    Selection steps{boundary_values, first_step, {}};
    for (std::size_t k = mine.first; k < mine.end(); ++k)
      if ((first_step + k) % settings.output_interval == 0 &&
          first_step + k < settings.n_steps)
        steps.positions.push_back(k);

    if (solution.factors)
      expand(*solution.factors, n_stages, steps);
    else
      for (std::size_t i = 0; i < steps.positions.size(); ++i)
        hand_over(
          steps, i,
          space.prolonged(states_of(solution.dense.view(), n_stages)
                            .columns(steps.positions[i] - mine.first, 1)));
  }

  void
  Delivery::deliver_last(const ConstView u) const
  {
    if (problem.output_step && grid.time.rank() + 1 == grid.time.size())
      grid.space.together(
        [&] {
          problem.output_step(settings.final_time, u.data, settings.n_steps);
        });
  }

  void
  Delivery::hand_over(const Selection &steps,
                      const std::size_t index,
                      const View u) const
  {
    const std::size_t step = steps.first_step + steps.positions[index];
    space.add_lift(steps.boundary_values.columns(steps.positions[index], 1), u);
    grid.space.together(
      [&]
      {
        problem.output_step(forcing.time(step), u.data,
                            static_cast<unsigned int>(step));
      });
  }

  // Neighbouring steps span far fewer directions than the window does, so each
  // chunk of them gets a basis of its own, and a step costs that rank.
  void
  Delivery::expand(const LowRank &factors,
                   const std::size_t n_stages,
                   const Selection &steps) const
  {
    if (steps.positions.empty())
      return;
    const std::size_t m = factors.rank();
    std::vector<double> lengths(m);
    parallel_for(m, [&](const std::size_t j)
                 { lengths[j] = squared_norm(factors.left.columns(j, 1)); });
    grid.space.sum(as_column(lengths.data(), m));
    std::vector<double> inverse_lengths(m);
    for (std::size_t j = 0; j < m; ++j)
    {
      lengths[j] = std::sqrt(lengths[j]);
      inverse_lengths[j] = 1 / lengths[j];
    }

    std::array slabs{Matrix(space.n_full(), slab_width),
                     Matrix(space.n_full(), slab_width)};
    for (std::size_t first = 0; first < steps.positions.size();
         first += chunk_length)
    {
      Matrix y(m, std::min(chunk_length, steps.positions.size() - first));
      for (std::size_t j = 0; j < y.n_columns(); ++j)
        copy(states_of(factors.right.view(), n_stages)
               .columns(steps.positions[first + j], 1),
             y.columns(j, 1));
      scale_rows(lengths, y);
      const double size =
        std::max(max_norm(y), std::numeric_limits<double>::min());
      assign(1 / size, y, y);
      LowRank local =
        truncated_qr(y, std::max(4 * epsilon, 1e-3 * settings.tolerance));
      assign(size, local.right, local.right);
      scale_rows(inverse_lengths, local.left);
      const Matrix basis = space.prolonged(product(factors.left, local.left));

      const auto width = [&](const std::size_t j) {
        return j < y.n_columns() ? std::min(slab_width, y.n_columns() - j) : 0;
      };
      const auto slab = [&](const std::size_t j)
      { return slabs[j / slab_width % 2].columns(0, width(j)); };
      const auto form = [&](const std::size_t j)
      {
        if (width(j) > 0)
          multiply(basis, local.right.columns(j, width(j)), slab(j));
      };
      form(0);
      for (std::size_t j = 0; j < y.n_columns(); j += slab_width)
        overlap(
          [&]
          {
            for (std::size_t i = 0; i < width(j); ++i)
              hand_over(steps, first + j + i, slab(j).columns(i, 1));
          },
          [&] { form(j + slab_width); });
    }
  }
} // namespace ParaDiag::internal
