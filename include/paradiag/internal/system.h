#ifndef PARADIAG_INTERNAL_SYSTEM_H
#define PARADIAG_INTERNAL_SYSTEM_H

// Not part of the interface: the plain data that the templates hand to the
// compiled library, which does not know deal.II.

#include <paradiag/progress.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace ParaDiag::internal
{
  using Index = std::int64_t;

  /// This rank's rows of a sparse matrix, with global column indices.
  struct SparseRows
  {
    std::vector<std::size_t> starts{0};
    std::vector<Index> columns;
    std::vector<double> values;

    std::size_t
    n_rows() const
    {
      return starts.size() - 1;
    }

    void
    add(const Index column, const double value)
    {
      columns.push_back(column);
      values.push_back(value);
    }

    void
    end_row()
    {
      starts.push_back(columns.size());
    }
  };

  /// The indices that a rank owns, as ascending half-open ranges.
  using Ranges = std::vector<std::pair<Index, Index>>;

  struct RawMatrix
  {
    Index n_rows = 0;
    Index n_columns = 0;
    Ranges owned;
    SparseRows rows;
  };

  /// u[index] = sum of weight * u[column] + inhomogeneity
  struct Constraint
  {
    Index index = 0;
    std::vector<std::pair<Index, double>> entries;
    double inhomogeneity = 0;
  };

  /// The matrices as the user assembled them.
  struct RawSystem
  {
    RawMatrix mass, stiffness;
    std::vector<Constraint> constraints;
  };

  /// ParaDiag::Operators on this rank's entries.
  struct RawOperators
  {
    using Map = std::function<void(const double *x, double *y)>;

    Ranges owned;
    Map mass, stiffness;
    bool symmetric = false;
    std::function<Map(double, double)> preconditioner;
    std::vector<Constraint> constraints;
  };

  /// The prescribed unknowns in ascending order, with their values.
  using BoundaryValues = std::vector<std::pair<Index, double>>;

  /// What has been read from a mesh, and holds only while that stays the same.
  class MeshTerm
  {
  public:
    virtual ~MeshTerm() = default;

    /// Whether the mesh and its unknowns are still those that were read.
    virtual bool
    is_current() const = 0;

    /// The number of unknowns of the DoFHandler, on all ranks together.
    Index n_dofs = 0;

    /// Texts for Report::notes, with whether each holds on this rank's cells. A
    /// note is given if it holds on all ranks that list it.
    std::map<std::string, bool> notes;
  };

  class LawTerm;

  /// A function of the user's at fixed points, and what its values mean.
  class FunctionTerm : public MeshTerm
  {
  public:
    virtual void
    set_time(double t) = 0;

    virtual std::size_t
    n_chunks() const = 0;

    /// Writes the part of @p values that belongs to @p chunk, and returns the
    /// start and the length of that part. Different chunks may be evaluated at
    /// once. The first chunk is a single point.
    virtual std::pair<std::size_t, std::size_t>
    evaluate(std::size_t chunk, double *values) = 0;

    /// A row for each value of the function: the weights of that value in the
    /// load, or the unknown that it prescribes.
    SparseRows targets;

    /// The mangled name of the function's class.
    const char *type_name = "";

    /// Whether the function has been evaluated at all its points.
    bool has_been_evaluated = false;

    /// Whether any of its values so far has been other than zero.
    bool has_had_values = false;
  };

  /// The data of a run. Vectors are this rank's rows.
  struct Problem
  {
    struct Source
    {
      std::vector<double> load;
      std::function<double(double)> amplitude;
    };

    /// A callback's result, which stays valid until its next call.
    struct Entries
    {
      const double *data;
      std::size_t size;
    };

    /// Gives the load at a time.
    using Loader = std::function<Entries(double)>;

    /// N(t, u) or S(t, u), as the sum of a callback and of laws.
    struct StateFunction
    {
      /// Gives the callback's result for a time and the entries of a state.
      using Caller = std::function<Entries(double, const double *)>;

      bool
      exists() const
      {
        return make_caller || !laws.empty();
      }

      /// Makes a caller with vectors of its own.
      std::function<Caller()> make_caller;

      /// The derivative of the callback.
      std::function<RawMatrix(double, const double *)> jacobian;
      std::vector<std::shared_ptr<const LawTerm>> laws;
    };

    struct Probe
    {
      enum class Quantity : unsigned int
      {
        state,
        velocity,
        acceleration
      };

      /// The local rows whose weight is not zero, with that weight.
      std::vector<std::pair<std::size_t, double>> weights;

      /// The number of local rows of the vector that the weights came from.
      std::size_t size = 0;
      std::function<void(double, double)> receive;
      Quantity quantity = Quantity::state;

      /// If set, the run ends where the probe reaches it, and there is no
      /// #receive.
      std::optional<double> level{};
    };

    std::vector<Source> sources;
    std::vector<std::shared_ptr<FunctionTerm>> source_functions,
      boundary_functions;
    std::vector<Probe> probes;

    /// Makes a caller of right_hand_side with a vector of its own.
    std::function<Loader()> make_loader;
    std::function<void(double, BoundaryValues &)> boundary_values;

    StateFunction nonlinear, storage;

    /// Whether the vectors allow the callbacks to run on several threads.
    bool allows_threads = false;

    std::function<void(double, const double *, unsigned int)> output_step;
    std::function<void(double, const double *, const double *, unsigned int)>
      output_motion;

    std::function<bool(double)> should_stop;
    std::function<void(const Progress &)> progress;

    /// Whether the user learns of any step but through the returned state.
    bool
    has_listeners() const
    {
      return output_step || output_motion || should_stop || !probes.empty();
    }

    bool
    has_boundary() const
    {
      return boundary_values || !boundary_functions.empty();
    }
  };
} // namespace ParaDiag::internal

#endif
