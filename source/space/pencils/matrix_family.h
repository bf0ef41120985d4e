#pragma once

#include "space/pencils/backend_choice.h"
#include "space/scaling/equilibration.h"

#include <atomic>
#include <map>

namespace ParaDiag::internal
{
  /// A weight for each matrix of a family; those left out are zero.
  template <typename Number>
  using MatrixWeights = std::vector<Number>;

  /// Sparse matrices, such as M, A and C, on one pattern. It factorises any
  /// linear combination of them, on one ordering.
  class MatrixFamily
  {
  public:
    /// A pattern with its ordering, without the matrices.
    using Analyzed = std::shared_ptr<const PatternAnalysis>;

    /// What a later family with the same settings may take over: null unless
    /// this has a direct solver on one rank, and no data for multigrid.
    Analyzed
    reusable_analysis() const;

    /// The @p modes and the @p selection are for make_muelu(). The @p earlier
    /// analysis is taken if it has the same pattern, and suits as many
    /// @p solves.
    MatrixFamily(std::vector<SparseMatrix> members,
                 const SolverSettings &settings,
                 Matrix modes = {},
                 std::optional<SparseMatrix> selection = {},
                 const Analyzed &earlier = {},
                 Solves solves = Solves::few);

    /// The @p original, but for the matrices that are @p changed. It shares
    /// the analysis of @p similar if that suits.
    MatrixFamily(const MatrixFamily &original,
                 std::vector<std::optional<SparseMatrix>> changed,
                 const MatrixFamily &similar);

    /// The transposes of the @p original, which is itself if they are all
    /// symmetric.
    static std::shared_ptr<const MatrixFamily>
    transposed(const std::shared_ptr<const MatrixFamily> &original);

    Backend
    backend() const
    {
      return analysis->backend;
    }

    /// A line for Report::notes if the back end is not the usual one.
    const std::string &
    remark() const
    {
      return analysis->remark;
    }

    /// An iterative family leaves complex combinations to its caller.
    bool
    is_iterative() const
    {
      return analysis->multigrid != nullptr;
    }

    std::size_t
    local_size() const
    {
      return analysis->entries.rows.local_size();
    }

    const std::vector<SparseMatrix> &
    members() const
    {
      return matrices;
    }

    /// y = the combination times x
    void
    apply(const MatrixWeights<double> &mix, ConstView x, View y) const;

    /// y += the combination times x
    void
    add_to(const MatrixWeights<double> &mix, ConstView x, View y) const;

    void
    add_to(const MatrixWeights<Complex> &mix,
           Block<const Complex> x,
           Block<Complex> y) const;

    /// A solver for the combination; null if that is singular.
    template <typename Number>
    Factors<Number>
    factorize(const MatrixWeights<Number> &mix) const;

    /// The message for a combination with this @p formula that is singular for
    /// @p a and @p b. @p names are those of its matrices.
    template <typename Number>
    std::string
    singularity(const char *formula,
                const char *names,
                const Number a,
                const Number b) const
    {
      return text("The matrix ", formula, " is singular for a = ", a,
                  ", b = ", b, ". If ", names,
                  " share a null vector, constrain it: an enclosed flow, for "
                  "instance, needs its pressure fixed at one node. Otherwise a "
                  "shift has met an eigenvalue: change the step size",
                  analysis->settings.alpha != 0 ? " or alpha." : ".",
                  matrices[0].values().empty() ?
                    " M is zero: if a storage_term stands in for it, call "
                    "set_storage_jacobian()." :
                    "",
                  backend() == Backend::amesos2 ?
                    " With Amesos2, memory may also have run out." :
                    "");
    }

    /// The properties of the pencil of these two combinations.
    Pencil::Properties
    properties(const MatrixWeights<double> &mass,
               const MatrixWeights<double> &stiffness) const;

    std::vector<double>
    row_magnitudes(const MatrixWeights<double> &mix) const;

  private:
    /// Sets #is_symmetric and #is_definite, and returns the pattern. What it
    /// has to know of a matrix that is not @p changed, it takes from the @p
    /// original.
    Pattern
    inspect(const MatrixFamily *original = nullptr,
            const std::vector<std::optional<SparseMatrix>> &changed = {});

    /// The entries of a combination of what @p transform makes of the matrices.
    template <typename Number, typename Transform>
    Values<Number>
    combination(const MatrixWeights<Number> &mix,
                const Transform &transform) const;

    /// The entries of the combination of the magnitudes.
    Values<double>
    magnitudes(const MatrixWeights<double> &mix) const;

    /// The scaling for weights of about these magnitudes; null if they need
    /// none.
    std::shared_ptr<const Equilibration>
    equilibration(const MatrixWeights<double> &mix) const;

    /// Whether the matrix, in its best units, has a condition number near 1 /
    /// epsilon.
    template <typename Number>
    bool
    is_numerically_singular(const Factorization<Number> &factors,
                            const MatrixWeights<double> &mix) const;

    const std::vector<SparseMatrix> matrices;
    std::vector<char> is_symmetric;

    /// Whether the first matrix is definite, as far as looks_definite() tells.
    bool is_definite = false;
    const std::shared_ptr<const PatternAnalysis> analysis;
    const Pattern &entries = analysis->entries;

    /// The equilibrations so far, by the orders of magnitude of the weights.
    mutable std::map<std::vector<int>, std::shared_ptr<const Equilibration>>
      scalings;
    mutable std::mutex scaling_mutex;

    /// The last few row_magnitudes(), which solves in a row ask for again. Only
    /// a definite family uses them, since there they take no communication.
    mutable std::map<MatrixWeights<double>, std::vector<double>>
      known_magnitudes;
    mutable std::mutex magnitude_mutex;

    /// Whether some combination has proved regular.
    mutable std::atomic<bool> is_regular{false};
  };
} // namespace ParaDiag::internal
