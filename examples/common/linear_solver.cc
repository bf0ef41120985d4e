#include "common/linear_solver.h"

#include <deal.II/lac/precondition.h>
#include <deal.II/lac/solver_cg.h>
#include <deal.II/lac/sparse_direct.h>
#include <deal.II/lac/trilinos_precondition.h>

namespace Examples
{
  namespace
  {
    class DealIIUmfpack : public LinearSolver::Inverse
    {
    public:
      explicit DealIIUmfpack(const SparseMatrix &matrix)
      {
        factors.initialize(matrix);
      }

      void
      solve(Vector &rhs, Vector &x) override
      {
        factors.vmult(x, rhs);
      }

    private:
      dealii::SparseDirectUMFPACK factors;
    };

    template <typename Preconditioner>
    class ConjugateGradients : public LinearSolver::Inverse
    {
    public:
      ConjugateGradients(const SparseMatrix &matrix,
                         const typename Preconditioner::AdditionalData &data)
        : matrix(matrix)
      {
        preconditioner.initialize(matrix, data);
      }

      void
      solve(Vector &rhs, Vector &x) override
      {
        dealii::SolverControl control(10000, 1e-8 * rhs.l2_norm());
        dealii::SolverCG<Vector>(control).solve(matrix, x, rhs, preconditioner);
      }

    private:
      const SparseMatrix &matrix;
      Preconditioner preconditioner;
    };
  } // namespace

  LinearSolver::LinearSolver(const Model &model,
                             const double a,
                             const double b,
                             const Kind kind,
                             [[maybe_unused]] const unsigned int n_solves,
                             const SparseMatrix *addition,
                             [[maybe_unused]] const LinearSolver *sibling)
    : model(model)
    , matrix(model.pattern)
  {
    matrix.add(a, model.mass);
    matrix.add(b, model.stiffness);
    if (addition != nullptr)
      matrix.add(b, *addition);
    model.constraints.condense(matrix);

    constexpr std::size_t interior = -1;
    std::vector<std::size_t> position(matrix.m(), interior);
    std::size_t n_values = 0;
    for (const auto &pair : boundary_values(0))
      position[pair.first] = n_values++;
    if (n_values > 0)
      for (auto &entry : matrix)
        if (position[entry.row()] != interior ||
            position[entry.column()] != interior)
        {
          if (position[entry.row()] == interior)
            couplings.push_back(
              {entry.row(), position[entry.column()], entry.value()});
          entry.value() = entry.row() == entry.column() ? 1 : 0;
        }

    if (kind == Kind::cg_with_ssor)
      inverse = std::make_unique<
        ConjugateGradients<dealii::PreconditionSSOR<SparseMatrix>>>(matrix, 1.);
#ifdef EXAMPLES_WITH_AMG
    if (kind == Kind::cg_with_amg)
    {
      using Multigrid = dealii::TrilinosWrappers::PreconditionAMG;
      inverse = std::make_unique<ConjugateGradients<Multigrid>>(
        matrix, Multigrid::AdditionalData());
    }
#endif
#ifdef EXAMPLES_WITH_SUITESPARSE
    if (kind == Kind::fastest)
      inverse = make_suitesparse_inverse(
        matrix, model.symmetric, n_solves,
        sibling != nullptr ? sibling->inverse.get() : nullptr);
#endif
    if (!inverse)
      inverse = std::make_unique<DealIIUmfpack>(matrix);
  }

  std::string
  LinearSolver::name_of_fastest([[maybe_unused]] const Model &model)
  {
#ifdef EXAMPLES_WITH_SUITESPARSE
    return model.symmetric ? "CHOLMOD" : "UMFPACK";
#else
    return "SparseDirectUMFPACK";
#endif
  }

  BoundaryMap
  LinearSolver::boundary_values(const double t) const
  {
    BoundaryMap g;
    if (model.boundary_values)
    {
      model.boundary_values(t, g);
      for (const auto &line : model.constraints.get_lines())
        g.erase(line.index);
    }
    return g;
  }

  void
  LinearSolver::solve(const double t, Vector &rhs, Vector &x) const
  {
    model.constraints.condense(rhs);
    const BoundaryMap g = boundary_values(t);
    std::vector<double> values;
    for (const auto &[row, value] : g)
      values.push_back(value);
    for (const Coupling &coupling : couplings)
      rhs[coupling.row] -= coupling.weight * values[coupling.boundary_value];
    for (const auto &[row, value] : g)
      rhs[row] = value;
    inverse->solve(rhs, x);
    model.constraints.distribute(x);
  }
} // namespace Examples
