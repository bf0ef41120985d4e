#include <paradiag/internal/engine.h>

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"
#include "run/control/single_window.h"
#include "run/entry/settings_check.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The correction of low_rank_update has at least this rank.
    constexpr std::size_t longest_stencil = 16;

    /// Without the zeros at the end, and the entries that lie outside the
    /// matrix.
    Symbol
    toeplitz_symbol(std::vector<double> column,
                    const std::size_t n_steps,
                    const char *name)
    {
      require(!column.empty() && is_finite(as_column(column)),
              "The first column of ", name,
              " is empty, or has a NaN or an infinite entry. Give its entries "
              "from the diagonal down.");
      while (column.size() > 1 &&
             (column.back() == 0 ||
              column.size() > std::max(n_steps, longest_stencil)))
        column.pop_back();
      Symbol symbol(column);
      require(symbol.norm() > 0, name,
              " is zero, which leaves no equation in both M and A. Solve with "
              "the pencil directly.");
      return symbol;
    }

    void
    check_blocks(const Pencil &pencil, const ConstView f, const ConstView x)
    {
      require(f.n_rows == pencil.local_size() && x.n_rows == f.n_rows &&
                x.n_columns == f.n_columns && f.n_columns > 0 &&
                f.stride >= f.n_rows && x.stride >= x.n_rows,
              "The sizes differ: the pencil has ", pencil.local_size(),
              " rows, F is ", f.n_rows, " x ", f.n_columns, " and X is ",
              x.n_rows, " x ", x.n_columns,
              ". Give both the pencil's rows, a stride of at least that, and "
              "the same columns, at least one.");
      for (std::size_t j = 0; j < f.n_columns; ++j)
      {
        const std::size_t i = first_non_finite(f.column(j), f.n_rows);
        require(i == f.n_rows, "F has a NaN or an infinite entry in local row ",
                i, ", column ", j, ". Check how it is computed.");
      }
    }
  } // namespace

  Report
  solve_toeplitz_equation(const Pencil &pencil,
                          const std::vector<double> &b1,
                          const std::vector<double> &b2,
                          const ConstView f,
                          const View x,
                          const SolverSettings &settings,
                          const unsigned int n_threads)
  {
    const ThreadScope threads(n_threads);
    PhaseClock clock;
    Report report;
    const Grid grid{{}, Communicator(pencil.properties().communicator)};
    const std::size_t n_steps = f.n_columns;
    Matrix result;
    grid.together(
      [&]
      {
        WindowEquation equation;
        grid.together(
          [&]
          {
            check_blocks(pencil, f, x);
            require(
              settings.method != Method::diagonalization,
              "Method::diagonalization needs steps of distinct sizes, and "
              "Toeplitz matrices stand for equal ones. Use another method.");
            equation = {toeplitz_symbol(b1, n_steps, "B1"),
                        toeplitz_symbol(b2, n_steps, "B2")};
            require(
              b1[0] != 0 || b2[0] != 0,
              "The equation is singular: B1 and B2 both have a zero diagonal. "
              "Shift the columns of F and X against each other.");
            // No scheme is there to say so, and a wrong guess costs only time.
            equation.has_long_memory = equation.n_lags() > longest_stencil;
            equation.is_second_order = equation.rates(1 - 1e-4).front() <
                                       0.03 * equation.rates(1 - 1e-3).front();
          });
        check_settings(settings, grid);
        check_same(grid,
                   text(n_steps, ' ', equation.mass.norm(), ' ',
                        equation.stiffness.norm()),
                   "B1, B2 or the columns of F");

        Workspace workspace(pencil, grid);
        const WindowOperator lhs{workspace.solvers, grid, equation, clock};
        SingleWindow whole(workspace, lhs, settings, n_steps);
        result = whole.solve(Matrix(f));
        report = whole.report;
        workspace.report_work(report);
        report.time = clock.times();
      });
    copy(result, x);
    return report;
  }
} // namespace ParaDiag::internal
