// A solver that works on one rank, for a distributed matrix.

#include "space/direct/direct_solver.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// The concatenation of all ranks' @p items, on the first rank.
    template <typename T>
    std::vector<T>
    gathered(const Communicator &space, const std::vector<T> &items)
    {
      std::vector<std::vector<T>> parcels(space.size());
      parcels[0] = items;
      return joined(space.exchange(std::move(parcels)));
    }

    /// Lets a serial solver factorise a distributed matrix, on the first rank.
    class GatheredSolver : public GenericSolver<GatheredSolver>
    {
    public:
      GatheredSolver(const Pattern &entries, const SolverFactory &make)
        : rows(entries.rows)
      {
        const Communicator &space = rows.communicator();
        std::vector<Index> lengths;
        for (std::size_t i = 0; i < rows.local_size(); ++i)
          lengths.push_back(entries.starts[i + 1] - entries.starts[i]);
        for (const Index length : gathered(space, lengths))
          whole.starts.push_back(whole.starts.back() + length);
        whole.rows = Partition({}, whole.starts.size() - 1);
        whole.columns = gathered(space, entries.columns);
        whole.multipliers = gathered(space, entries.multipliers);

        whole.symmetric = entries.symmetric;
        whole.solves = entries.solves;
        space.together(
          [&]
          {
            if (space.rank() == 0)
              solver = make(whole);
          });
        factorization_bytes = solver ? solver->factorization_bytes : 0;
        block_width = static_cast<unsigned int>(
          space.max(solver ? solver->block_width : 1.));
        factorization_cost =
          space.max(solver ? solver->factorization_cost : 0.);
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &values) const
      {
        const Values<Number> all = gathered(rows.communicator(), values);
        Factors<Number> factors;
        rows.communicator().together(
          [&]
          {
            if (solver)
              factors = solver->factorize(all);
          });
        if (!rows.communicator().all(!solver || factors))
          return nullptr;
        return solver_from<Number>(
          [rows = rows, factors = std::move(factors)](const Block<Number> x)
          {
            on_first_rank<Number>(rows, x,
                                  [&](const Block<Number> all_rows)
                                  {
                                    if (factors)
                                      factors->solve(all_rows);
                                  });
          });
      }

    private:
      const Partition rows;
      Pattern whole;
      std::unique_ptr<DirectSolver> solver;
    };
  } // namespace

  template <typename Number>
  void
  on_first_rank(const Partition &rows,
                const Block<Number> x,
                const std::function<void(Block<Number>)> &work)
  {
    const Communicator &space = rows.communicator();
    if (space.size() == 1 && x.stride == x.n_rows)
    {
      work(x);
      return;
    }
    Communicator::Layout piece{std::vector<std::size_t>(space.size()),
                               sizeof(Number)};
    Communicator::Layout all = piece;
    piece.counts[0] = rows.local_size();
    for (unsigned int p = 0; p < space.size() && space.rank() == 0; ++p)
      all.counts[p] = rows.size_on(p);

    BasicMatrix<Number> whole(space.rank() == 0 ? rows.global_size() : 0,
                              x.n_columns);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      space.all_to_all(x.column(j), piece, whole.column(j), all);
    space.together([&] { work(whole); });
    for (std::size_t j = 0; j < x.n_columns; ++j)
      space.all_to_all(whole.column(j), all, x.column(j), piece);
  }

  template void
  on_first_rank(const Partition &, View, const std::function<void(View)> &);
  template void
  on_first_rank(const Partition &,
                Block<Complex>,
                const std::function<void(Block<Complex>)> &);

  std::unique_ptr<DirectSolver>
  make_on_one_rank(const Pattern &entries, const SolverFactory &make)
  {
    if (entries.rows.communicator().size() == 1)
      return make(entries);
    return std::make_unique<GatheredSolver>(entries, make);
  }
} // namespace ParaDiag::internal
