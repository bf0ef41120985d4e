// MueLu's smoothed aggregation. Trilinos is mostly built without threads, so we
// smooth the finest level of a symmetric matrix, which is most of the work.

#include "space/pencils/multigrid.h"

#include "base/linalg/dense.h"
#include "base/parallel/process_state.h"
#include "base/parallel/threads.h"
#include "space/direct/trilinos.h"
#include "space/pencils/iterative_solver.h"

#include <MueLu_CreateTpetraPreconditioner.hpp>
#include <Tpetra_CrsMatrix.hpp>
#include <Xpetra_CrsMatrixWrap.hpp>
#include <Xpetra_TpetraCrsMatrix.hpp>

#include <boost/algorithm/string/predicate.hpp>

namespace ParaDiag::internal
{
  namespace
  {
    using CrsMatrix = Tpetra::CrsMatrix<double>;
    using LocalIndex = CrsMatrix::local_ordinal_type;
    using GlobalIndex = CrsMatrix::global_ordinal_type;

    /// MueLu calls MPI on one rank too.
    void
    check_mpi()
    {
      require(mpi_is_running(),
              "Backend::amg needs MPI, which has been finalised. Solve before "
              "MPI_InitFinalize ends.");
      check_mpi_thread();
      Trilinos::check_running();
    }

    /// Releases a Trilinos object under the lock.
    template <typename T>
    std::shared_ptr<const T>
    guarded(Teuchos::RCP<T> object)
    {
      const T *const pointer = object.get();
      return {pointer,
              [object = std::move(object)](const T * /*pointer*/) mutable
              { Trilinos::release(object, true); }};
    }

    /// The @p matrix in the type that MueLu's levels hold.
    auto
    for_muelu(const Teuchos::RCP<CrsMatrix> &matrix)
    {
      using Node = CrsMatrix::node_type;
      const Teuchos::RCP<
        Xpetra::CrsMatrix<double, LocalIndex, GlobalIndex, Node>>
        wrapped = Teuchos::rcp(
          new Xpetra::TpetraCrsMatrix<double, LocalIndex, GlobalIndex, Node>(
            matrix));
      return Teuchos::RCP<
        Xpetra::Matrix<double, LocalIndex, GlobalIndex, Node>>(
        new Xpetra::CrsMatrixWrap<double, LocalIndex, GlobalIndex, Node>(
          wrapped));
    }

    /// Whether the user's @p list has a parameter whose name starts with one of
    /// the @p prefixes.
    bool
    names_any(const Teuchos::ParameterList *list,
              const std::vector<std::string> &prefixes)
    {
      if (list != nullptr)
        for (const auto &entry : *list)
          for (const std::string &prefix : prefixes)
            if (boost::starts_with(entry.key, prefix))
              return true;
      return false;
    }

    /// Whether the user's @p list describes nodes or unknowns by their numbers.
    bool
    knows_numbering(const Teuchos::ParameterList *list)
    {
      return names_any(list, {"number of equations", "user data"});
    }

    /// Our parameters, overruled by those that were @p given, if any.
    Teuchos::ParameterList
    all_parameters(const Teuchos::ParameterList *given,
                   const bool symmetric,
                   const std::size_t n_modes)
    {
      Teuchos::ParameterList list;
      list.set("verbosity", "none");
      list.set("coarse: max size", 100);

      list.set("rap: fix zero diagonals", n_modes > 1);
      list.set("problem: symmetric", symmetric);
      // This spares a copy of each transfer, but not every option allows it.
      if (given == nullptr)
        list.set("transpose: use implicit", symmetric);
      // A smoother stands in for MueLu's coarse solver, KLU2, which is wrong on
      // several ranks in Trilinos 13.2.
      for (const std::string level : {"smoother", "coarse"})
      {
        if (names_any(given, {level + ": type", level + ": pre type",
                              level + ": post type", level + ": pre params",
                              level + ": post params"}))
          continue;
        list.set(level + ": type", symmetric ? "RELAXATION" : "RILUK");
        // Unlike Chebyshev's, these sweeps are definite without an estimate.
        if (symmetric)
          list.sublist(level + ": params")
            .set("relaxation: type", "Symmetric Gauss-Seidel")
            .set("relaxation: use l1", true)
            .set("relaxation: sweeps", level == "coarse" ? 10 : 1);
      }
      if (!symmetric)
        list.set("multigrid algorithm", "unsmoothed");
      if (given != nullptr)
        list.setParameters(*given);
      return list;
    }

    /// Whether a tenth of the rows have no negative entry. These have no strong
    /// coupling, and would stay on every level of a hierarchy that follows it.
    bool
    is_much_like_mass(const Pattern &entries, const Values<double> &values)
    {
      double count = 0;
      for (std::size_t i = 0; i < entries.rows.local_size(); ++i)
        count += std::none_of(values.begin() + entries.starts[i],
                              values.begin() + entries.starts[i + 1],
                              [](const double x) { return x < 0; });
      return 10 * entries.rows.communicator().sum(count) >
             static_cast<double>(entries.rows.global_size());
    }

    /// A multigrid cycle whose finest level we smooth ourselves, by Chebyshev's
    /// iteration on threads, around MueLu's correction on the coarser ones.
    class FinestLevel
    {
    public:
      FinestLevel(SparseMatrix fine, LinearMap coarse_correction)
        : matrix(std::move(fine))
        , coarse_correction(std::move(coarse_correction))
        , weights(matrix.row_partition().local_size())
      {
        for (std::size_t i = 0; i < weights.size(); ++i)
        {
          for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
            weights[i] += std::abs(matrix.values()[k]);
          weights[i] = 1 / weights[i];
        }
      }

      void
      cycle(const ConstView b, const View x) const
      {
        Matrix r(b.n_rows, b.n_columns);
        Matrix correction(b.n_rows, b.n_columns);
        const auto update_residual = [&]
        {
          copy(b, r);
          matrix.add_to(-1, x, r);
        };
        set_zero(x);
        for (unsigned int step = 0; step < degree; ++step)
        {
          relax(step, step == 0 ? b : r.view(), x);
          update_residual();
        }
        coarse_correction(r, correction);
        add(1, correction, x);
        for (unsigned int step = 0; step < degree; ++step)
        {
          update_residual();
          relax(step, r, x);
        }
      }

      const SparseMatrix matrix;

    private:
      /// The steps of a smoothing, and the lowest eigenvalue that they aim at.
      static constexpr unsigned int degree = 2;
      static constexpr double lowest = 0.2;

      /// A step of Chebyshev's iteration. The #weights put the spectrum below
      /// one, so the cycle is definite without any estimate.
      void
      relax(const unsigned int step, const ConstView r, const View x) const
      {
        const double root =
          (1 + lowest + (1 - lowest) * std::cos(pi * (step + 0.5) / degree)) /
          2;
        constexpr std::size_t rows_per_task = 16384;
        for_pieces(x.n_rows, rows_per_task,
                   [&](const std::size_t first, const std::size_t count)
                   {
                     for (std::size_t j = 0; j < x.n_columns; ++j)
                       for (std::size_t i = first; i < first + count; ++i)
                         x(i, j) += (1 / root) * weights[i] * r(i, j);
                   });
      }

      const LinearMap coarse_correction;
      std::vector<double> weights;
    };

    /// Backend::amg: MueLu's smoothed aggregation, with our default parameters.
    class MueLuMultigrid : public Multigrid
    {
    public:
      MueLuMultigrid(const Pattern &entries,
                     Matrix modes,
                     std::shared_ptr<const Teuchos::ParameterList> parameters)
        : entries(entries)
        , modes(std::move(modes))
        , parameters(std::move(parameters))
      {
        // The matrix, the transfers and the coarse levels; the Krylov vectors.
        bytes = 20 * entries.columns.size() + IterativeSolver::n_vectors *
                                                sizeof(double) *
                                                entries.rows.local_size();
      }

      Hierarchy
      make(const Values<double> &values, const bool symmetric) const override
      {
        const Communicator &space = entries.rows.communicator();
        bool has_diagonal = true;
        for (std::size_t i = 0; i < entries.rows.local_size(); ++i)
          has_diagonal = has_diagonal && values[entries.diagonal(i)] != 0;
        require(space.all(has_diagonal),
                "Backend::amg cannot take a matrix a M + b A with a zero on "
                "its diagonal, as saddle-point problems and singular mass "
                "matrices have. Use a direct backend, or Operators with a "
                "preconditioner of your own.");

        // MueLu would throw on some of the ranks only.
        const int n_equations =
          parameters && parameters->isType<int>("number of equations") ?
            parameters->get<int>("number of equations") :
            1;
        require(
          space.all(n_equations > 0 &&
                    entries.rows.local_size() % n_equations == 0),
          "The unknowns of some rank are no multiple of the \"number of "
          "equations\" in amg_parameters, ",
          n_equations,
          ". Give the number of components, or use set_near_null_space().");

        const std::lock_guard lock(library_mutex);
        check_mpi();
        const ProcessStateGuard guard;
        try
        {
          return best_hierarchy(
            values, symmetric,
            all_parameters(parameters.get(), symmetric, modes.n_columns()));
        }
        catch (const std::bad_alloc &)
        {
          throw;
        }
        catch (const std::exception &error)
        {
          throw InvalidInput(
            text("MueLu could not set up. ",
                 parameters ? "Check amg_parameters, or use" : "Use",
                 " a direct backend. It says: ", error.what()));
        }
      }

    private:
      /**
       * Aggregates of all neighbours coarsen fastest, but miss the errors that
       * are rough along stretched cells. Those of the strongest negative
       * couplings catch them, but make costlier cycles. So these
       * are tried where the first kind proves slow.
       */
      Hierarchy
      best_hierarchy(const Values<double> &values,
                     const bool symmetric,
                     Teuchos::ParameterList list) const
      {
        Hierarchy usual = set_up(values, symmetric, list);
        // Signs tell of strength only if the near-null space is the constant.
        if (modes.n_columns() > 0 || knows_numbering(parameters.get()) ||
            names_any(parameters.get(), {"aggregation: "}))
          return usual;
        constexpr double slow = 0.7;
        const double rate = contraction(usual);
        if (rate < slow || is_much_like_mass(entries, values))
          return usual;

        list
          .set("aggregation: drop scheme", "signed classical")
          // MueLu's Kokkos factories, the default with threads, lack that
          // scheme.
          .set("use kokkos refactor", false)

          .set("aggregation: block diagonal: interleaved blocksize", 1)
          // Stretched cells couple corners by up to half the strongest entry.
          .set("aggregation: drop tol", 0.6)
          // Weak entries are lumped, which needs the constant on every level.
          .set("tentative: calculate qr", false)
          // Lines coarsen slowly, and leave a coarse matrix too stiff to
          // smooth.
          .set("max levels", 16)
          .set("coarse: max size", 10);
        if (parameters)
          list.setParameters(*parameters);
        Hierarchy directed = set_up(values, symmetric, list);
        // Its cycle costs about two of the others.
        return contraction(directed) < std::pow(std::min(rate, 1.), 2) ?
                 directed :
                 usual;
      }

      /// The factor by which a cycle reduces what three others have left of a
      /// random error.
      double
      contraction(const Hierarchy &hierarchy) const
      {
        constexpr unsigned int n_cycles = 4;
        const Partition &rows = entries.rows;
        Matrix error = random_matrix(rows.local_size(), 1, 4, rows.first());
        Matrix residual(rows.local_size(), 1);
        Matrix correction(rows.local_size(), 1);
        double before = 0;
        for (unsigned int cycle = 0; cycle < n_cycles; ++cycle)
        {
          before = global_norm(rows.communicator(), error);
          hierarchy.matrix(error, residual);
          hierarchy.cycle(residual, correction);
          add(-1, correction, error);
        }
        // An exact cycle leaves rounding errors, which do not fall.
        return global_norm(rows.communicator(), error) /
               (before + std::sqrt(epsilon));
      }

      Hierarchy
      set_up(const Values<double> &values,
             const bool symmetric,
             Teuchos::ParameterList list) const
      {
        Teuchos::RCP<CrsMatrix> matrix = assemble(values);
        Trilinos::watch_kokkos();
        // On fewer rows threads gain nothing, and Gauss-Seidel smooths better.
        constexpr Index fewest_rows = 1000;
        const bool smooths_here =
          symmetric && !parameters && entries.rows.global_size() > fewest_rows;
        if (smooths_here)
          list.sublist("level 0").set("smoother: pre or post", "none");
        if (modes.n_columns() > 0)
          list.sublist("user data")
            .set("Nullspace",
                 Teuchos::rcp(new Trilinos::MultiVector(
                   *Trilinos::wrap(matrix->getRowMap(), modes.clone()),
                   Teuchos::Copy)));

        const auto cycle = MueLu::CreateTpetraPreconditioner(
          Teuchos::rcp_implicit_cast<Trilinos::Operator>(matrix), list);
        if (!smooths_here)
          return {by_columns(matrix), by_columns(cycle)};

        // With a zero matrix on top, MueLu's cycle is the coarse correction.
        const auto zero = Teuchos::rcp(new CrsMatrix(matrix->getRowMap(), 0));
        zero->fillComplete();
        cycle->GetHierarchy()->GetLevel(0)->Set("A", for_muelu(zero));
        matrix.reset();
        const auto level = std::make_shared<const FinestLevel>(
          as_matrix(entries, values),
          cycle->GetHierarchy()->GetNumLevels() > 1 ?
            by_columns(cycle) :
            [](ConstView /*r*/, View /*x*/) {});
        return {[level](const ConstView x, const View y)
                { level->matrix.apply(x, y); },
                [level](const ConstView x, const View y)
                { level->cycle(x, y); }};
      }

      /// Several columns at once are slower, and some smoothers refuse them.
      LinearMap
      by_columns(Teuchos::RCP<const Trilinos::Operator> op) const
      {
        return [&space = entries.rows.communicator(),
                op = guarded(std::move(op))](const ConstView x, const View y)
        {
          space.handshake();
          const std::lock_guard lock(library_mutex);
          check_mpi();
          const View source{const_cast<double *>(x.data), x.n_rows, x.n_columns,
                            x.stride};
          for (std::size_t j = 0; j < x.n_columns; ++j)
            op->apply(*Trilinos::wrap(op->getDomainMap(), source.columns(j, 1)),
                      *Trilinos::wrap(op->getRangeMap(), y.columns(j, 1)));
        };
      }

      /// Makes the matrix from arrays in Tpetra's own order, owned columns
      /// first, which spares it a copy with global indices.
      Teuchos::RCP<CrsMatrix>
      assemble(const Values<double> &values) const
      {
        const Partition &rows = entries.rows;
        const std::size_t n = rows.local_size();
        std::vector<GlobalIndex> labels(n);
        std::iota(labels.begin(), labels.end(), rows.first());
        std::copy_if(entries.columns.begin(), entries.columns.end(),
                     std::back_inserter(labels),
                     [&](const Index j) { return !rows.owns(j); });
        const auto ghosts = [&]
        { return labels.begin() + static_cast<Index>(n); };
        std::sort(ghosts(), labels.end());
        labels.erase(std::unique(ghosts(), labels.end()), labels.end());

        const Teuchos::ArrayRCP<std::size_t> starts(n + 1, 0);
        const Teuchos::ArrayRCP<LocalIndex> columns(to_int(values.size()));
        const Teuchos::ArrayRCP<double> numbers(columns.size());
        for (std::size_t i = 0, next = 0; i < n; starts[++i] = next)
          for (const bool owned : {true, false})
            for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
              if (const Index j = entries.columns[k]; rows.owns(j) == owned)
              {
                columns[next] = owned ?
                                  j - rows.first() :
                                  std::lower_bound(ghosts(), labels.end(), j) -
                                    labels.begin();
                numbers[next++] = values[k];
              }

        // MueLu crashes on a communicator that is not MPI's.
        const auto ranks =
          Teuchos::rcp(new Teuchos::MpiComm<int>(rows.communicator().handle()));
        const auto row_map =
          Teuchos::rcp(new Trilinos::Map(rows.global_size(), n, 0, ranks));
        const auto column_map = Teuchos::rcp(new Trilinos::Map(
          Teuchos::OrdinalTraits<Tpetra::global_size_t>::invalid(),
          labels.data(), to_int(labels.size()), 0, ranks));
        auto matrix = Teuchos::rcp(
          new CrsMatrix(row_map, column_map, starts, columns, numbers));
        matrix->expertStaticFillComplete(row_map, row_map);
        return matrix;
      }

      const Pattern &entries;
      const Matrix modes;
      const std::shared_ptr<const Teuchos::ParameterList> parameters;
    };

    /// The pattern among all unknowns, with a diagonal entry for each that the
    /// @p selection leaves out.
    Pattern
    embedded(const Pattern &entries, const SparseMatrix &selection)
    {
      const SparseMatrix spread =
        selection
          .times(as_matrix(entries, Values<double>(entries.columns.size(), 1.)))
          .times(selection.transposed());
      Pattern all{selection.row_partition(), {0}, {}, entries.symmetric};
      for (std::size_t i = 0; i < all.rows.local_size(); ++i)
      {
        if (spread.row_length(i) == 0)
          all.columns.push_back(all.rows.first() + static_cast<Index>(i));
        for (std::size_t k = spread.start(i); k < spread.start(i + 1); ++k)
          all.columns.push_back(spread.column(k));
        all.starts.push_back(static_cast<Index>(all.columns.size()));
      }
      return all;
    }

    /// Multigrid on a matrix that has a row for each constrained unknown again,
    /// so that nodes and coordinates are where the user's parameters say.
    class OnAllUnknowns : public Multigrid
    {
    public:
      OnAllUnknowns(const Pattern &entries,
                    const ConstView modes,
                    const SparseMatrix &selection,
                    std::shared_ptr<const Teuchos::ParameterList> parameters)
        : entries(entries)
        , selection(selection)
        , restriction(selection.transposed())
        , all(embedded(entries, selection))
        , multigrid(all, selection.product(modes), std::move(parameters))
      {
        bytes = multigrid.bytes;
      }

      Hierarchy
      make(const Values<double> &values, const bool symmetric) const override
      {
        // Any diagonal would do for those rows, but the others' mean keeps
        // units from skewing the coarse levels.
        double trace = 0;
        for (std::size_t i = 0; i < entries.rows.local_size(); ++i)
          trace += values[entries.diagonal(i)];
        Values<double> padded(
          all.columns.size(),
          entries.rows.communicator().sum(trace) /
            static_cast<double>(entries.rows.global_size()));
        for (std::size_t i = 0, row = 0; i < all.rows.local_size(); ++i)
          if (selection.row_length(i) > 0)
          {
            std::copy(values.begin() + entries.starts[row],
                      values.begin() + entries.starts[row + 1],
                      padded.begin() + all.starts[i]);
            ++row;
          }
        const Hierarchy hierarchy = multigrid.make(padded, symmetric);
        return {on_free_unknowns(hierarchy.matrix),
                on_free_unknowns(hierarchy.cycle)};
      }

    private:
      LinearMap
      on_free_unknowns(LinearMap map) const
      {
        return [this, map = std::move(map)](const ConstView x, const View y)
        {
          Matrix image(all.rows.local_size(), x.n_columns);
          map(selection.product(x), image);
          restriction.apply(image, y);
        };
      }

      const Pattern &entries;
      const SparseMatrix selection, restriction;
      const Pattern all;
      const MueLuMultigrid multigrid;
    };
  } // namespace

  std::unique_ptr<const Multigrid>
  make_muelu(const Pattern &entries,
             Matrix modes,
             const std::optional<SparseMatrix> &selection,
             std::shared_ptr<const Teuchos::ParameterList> parameters)
  {
    if (selection && knows_numbering(parameters.get()))
      return std::make_unique<const OnAllUnknowns>(entries, modes, *selection,
                                                   std::move(parameters));
    return std::make_unique<const MueLuMultigrid>(entries, std::move(modes),
                                                  std::move(parameters));
  }
} // namespace ParaDiag::internal
