#ifndef PARADIAG_INTERNAL_CALLBACKS_H
#define PARADIAG_INTERNAL_CALLBACKS_H

// Not part of the interface: the user's callbacks as functions of plain data.
// Each result refers to its callback, and owns vectors like the given layout.

#include <paradiag/internal/system.h>
#include <paradiag/internal/vectors.h>

#include <map>
#include <memory>

namespace ParaDiag::internal
{
  inline bool
  has_mpi_ended()
  {
    int finalized = 0;
    MPI_Finalized(&finalized);
    return finalized != 0;
  }

  /// The argument of a callback that reads a state.
  template <typename VectorType>
  class StateArgument
  {
  public:
    explicit StateArgument(const VectorType &layout)
    {
      vector->reinit(layout);
    }

    /// A vector with the layout of the states, which shares its memory.
    std::shared_ptr<const VectorType>
    layout() const
    {
      return vector;
    }

    const VectorType &
    with(const double *entries) const
    {
      write_vector(entries, *vector, Ghosts::updated);
      return *vector;
    }

  private:
    // A stepper keeps this vector, and may outlive MPI, after which a
    // distributed one cannot be freed.
    std::shared_ptr<VectorType> vector{
      new VectorType, [](const VectorType *const own)
      {
        if (!is_distributed<VectorType> || !has_mpi_ended())
          delete own;
      }};
  };

  /// The argument of a callback that writes a load.
  template <typename VectorType>
  class LoadArgument
  {
  public:
    explicit LoadArgument(const VectorType &layout)
    {
      vector->reinit(layout);
    }

    /// Calls @p callback with the @p leading arguments and a zeroed vector.
    template <typename Callback, typename... Leading>
    Problem::Entries
    filled_by(const Callback &callback, const Leading &...leading)
    {
      *vector = 0.;
      callback(leading..., *vector);
      return entries_of(*vector, entries);
    }

  private:
    std::shared_ptr<VectorType> vector = std::make_shared<VectorType>();
    std::vector<double> entries;
  };

  /// A caller of `callback(t, load)`.
  template <typename Callback, typename VectorType>
  Problem::Loader
  loader_of(const Callback &callback, const VectorType &layout)
  {
    return [&callback, load = LoadArgument<VectorType>(layout)](
             const double t) mutable { return load.filled_by(callback, t); };
  }

  /// A caller of `callback(t, state, further arguments, load)`.
  template <typename Callback, typename VectorType>
  auto
  state_loader_of(const Callback &callback, const VectorType &layout)
  {
    return [&callback, state = StateArgument<VectorType>(layout),
            load = LoadArgument<VectorType>(layout)](
             const double t, const double *u, const auto... further) mutable
    { return load.filled_by(callback, t, state.with(u), further...); };
  }

  /// A caller of `callback(t, state, further arguments)`.
  template <typename Callback, typename VectorType>
  auto
  state_reader_of(const Callback &callback,
                  const StateArgument<VectorType> &state)
  {
    return
      [&callback, state](const double t, const double *u, const auto... further)
    { return callback(t, state.with(u), further...); };
  }

  /// Gives the @p function a @p callback and its @p jacobian, as far as they
  /// are set.
  template <typename Callback, typename Jacobian, typename VectorType>
  void
  connect(const Callback &callback,
          const Jacobian &jacobian,
          const VectorType &layout,
          const StateArgument<VectorType> &state,
          Problem::StateFunction &function)
  {
    if (callback)
      function.make_caller = [&callback, &layout]
      { return state_loader_of(callback, layout); };
    if (jacobian)
      function.jacobian = state_reader_of(jacobian, state);
  }

  /// A caller of `callback(t, state, velocity, step)`.
  template <typename Callback, typename VectorType>
  auto
  motion_reader_of(const Callback &callback,
                   const StateArgument<VectorType> &state,
                   const VectorType &layout)
  {
    return [&callback, state, velocity = StateArgument<VectorType>(layout)](
             const double t, const double *u, const double *v,
             const unsigned int step)
    {
      // Updating ghosts is collective, so the order is fixed.
      const VectorType &at = state.with(u);
      callback(t, at, velocity.with(v), step);
    };
  }

  /// A caller of `callback(t, map)`.
  template <typename Callback>
  auto
  boundary_loader_of(const Callback &callback)
  {
    return [&callback](const double t, BoundaryValues &values)
    {
      std::map<dealii::types::global_dof_index, double> map;
      callback(t, map);
      values.reserve(map.size());
      values.assign(map.begin(), map.end());
    };
  }
} // namespace ParaDiag::internal

#endif
