#include "run/adjoint/trajectory.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The share of the room that is for checkpoints, and their least number.
    constexpr double room_for_checkpoints = 0.3;
    constexpr double fewest_checkpoints = 4;

    double
    bytes_of(const Matrix &x)
    {
      return static_cast<double>(sizeof(double) * x.n_rows() * x.n_columns());
    }
  } // namespace

  Trajectory::Trajectory(const DofMap &dofs,
                         const Grid &grid,
                         const State &initial,
                         const double bytes,
                         const double tolerance,
                         Repeat repeat)
    : initial(initial)
    , grid(grid)
    , room(bytes)
    , tolerance(tolerance)
    , repeat(std::move(repeat))
    , random_combination(random_vectors(grid.space, dofs.n_free(), 1, 26))
  {
  }

  void
  Trajectory::record(SolvedWindow &window, const History &history)
  {
    const std::size_t first = window.first;
    Solution &solution = window.changes;
    SolvedWindow piece{window.dofs,
                       {{}, grid.space},
                       first,
                       window.end,
                       window.n_stages,
                       window.start.clone(),
                       {{}, {}, solution.peaks},
                       window.boundary_values.clone(),
                       window.motion.clone()};
    double bytes = bytes_of(piece.start) + bytes_of(piece.boundary_values) +
                   bytes_of(piece.motion);
    if (std::optional<LowRank> &factors = solution.factors)
    {
      // An alias holds on to the whole room of a basis, as only one piece may.
      piece.changes.factors = {
        first == 0 ? factors->left.alias(factors->rank()) :
                     factors->left.clone(),
        factors->right.alias(factors->right.n_columns())};
      bytes += bytes_of(factors->left) + bytes_of(factors->right);
    }
    else
      piece.changes.dense =
        whole_window(grid, solution.dense, window.n_steps(), window.n_stages);
    bytes = grid.max(bytes + bytes_of(piece.changes.dense));

    // A forward run starts again if its errors have grown.
    if (first == 0 && !is_repeating)
    {
      checkpoints.clear();
      marks.clear();
    }
    compare(piece);

    if (checkpoints.empty() || pieces.empty() ||
        n_bytes + bytes > (1 - room_for_checkpoints) * room)
    {
      pieces.clear();
      n_bytes = 0;
      checkpoints[first] = std::make_shared<const History>(history);
      const double each =
        grid.max(2 * bytes_of(history.state) + bytes_of(history.recent) +
                 bytes_of(history.motion));
      if (static_cast<double>(checkpoints.size()) >
          std::max(fewest_checkpoints, room_for_checkpoints * room / each))
        drop_checkpoint(first);
    }
    pieces.push_back(std::move(piece));
    n_bytes += bytes;
  }

  void
  Trajectory::drop_checkpoint(const std::size_t present_step)
  {
    auto dropped = std::prev(checkpoints.end());
    if (dropped->first == present_step)
    {
      const auto gap = [](const auto at)
      { return std::next(at)->first - std::prev(at)->first; };
      const auto last = dropped--;
      for (auto at = std::next(checkpoints.begin()); at != last; ++at)
        dropped = gap(at) < gap(dropped) ? at : dropped;
    }
    checkpoints.erase(dropped);
  }

  void
  Trajectory::compare(const SolvedWindow &piece)
  {
    const std::optional<LowRank> &factors = piece.changes.factors;
    Matrix values =
      factors ?
        product(inner_product(random_combination, factors->left),
                states_of(factors->right.view(), piece.n_stages)) :
        inner_product(random_combination,
                      states_of(piece.changes.dense.view(), piece.n_stages));
    add(1,
        repeated(inner_product(random_combination, piece.start),
                 values.n_columns()),
        values);
    grid.space.sum(values);

    double difference = 0;
    for (std::size_t k = 0; k < values.n_columns(); ++k)
      if (is_repeating)
        difference =
          std::max(difference, std::abs(values(0, k) - marks[piece.first + k]));
      else
        marks.push_back(values(0, k));
    n_repeated_steps += is_repeating ? values.n_columns() : 0;
    const double size = std::max(
      piece.changes.peaks.state.l2,
      max_norm(as_column(marks.data() + piece.first, values.n_columns())));
    require(grid.all(difference <= tolerance * size),
            "The steps do not fit into memory_limit, and came out differently "
            "when gradient() took them again after step ",
            piece.first,
            ". Let the inputs give the same values each time, as random ones "
            "do with a seed for each t, or raise memory_limit.");
  }

  const SolvedWindow &
  Trajectory::piece_of(const std::size_t step)
  {
    if (pieces.empty() || step <= pieces.front().first ||
        step > pieces.back().end)
    {
      const std::shared_ptr<const History> start =
        std::prev(checkpoints.lower_bound(step))->second;
      pieces.clear();
      is_repeating = true;
      repeat(*start, step);
    }
    return *std::partition_point(pieces.begin(), pieces.end(),
                                 [&](const SolvedWindow &piece)
                                 { return piece.end < step; });
  }

  Matrix
  Trajectory::state(const std::size_t step)
  {
    return step == 0 ? initial.u.clone() : piece_of(step).full_state(step);
  }
} // namespace ParaDiag::internal
