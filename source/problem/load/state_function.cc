#include "problem/load/state_function.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "base/settings/monitor.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The skew part that differences leave in a symmetric Jacobian, relative
    /// to its rows.
    constexpr double difference_noise = 1e-4;

    /// About twice the share of its error that an iteration may keep because
    /// the skew part is left out.
    constexpr double tolerated_skewness = 0.2;

    /// The columns that laws take at once.
    constexpr std::size_t most_law_columns = 8;

    /// The largest magnitude in row @p i, and the sum of all.
    std::pair<double, double>
    row_sizes(const SparseMatrix &matrix, const std::size_t i)
    {
      std::pair sizes(0., 0.);
      for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
      {
        const double size = std::abs(matrix.values()[k]);
        sizes = {std::max(sizes.first, size), sizes.second + size};
      }
      return sizes;
    }
  } // namespace

  StateFunction::StateFunction(const Problem &problem,
                               const Term term,
                               const CondensedSystem &dofs)
    : given(term == mass_term ? problem.storage : problem.nonlinear)
    , term(term)
    , dofs(dofs)
  {
    require(!given.jacobian || given.make_caller, "There is a Jacobian but no ",
            callback_name(), ". Set that, or call clear_jacobian().");
    require(!given.jacobian || dofs.has_matrices(),
            term == mass_term ? "set_storage_jacobian" : "set_jacobian",
            "() needs matrices, and this stepper has a Pencil or "
            "Operators. Put the stiff part of the term into ",
            term == mass_term ? 'M' : 'A',
            ", and call "
            "clear_jacobian().");
    if (!given.laws.empty())
      laws.emplace(given.laws, dofs);
  }

  std::string
  StateFunction::name() const
  {
    if (!laws)
      return callback_name();
    return text(term == mass_term ? "A storage law" : "A law",
                given.make_caller ? text(" or ", callback_name()) : "");
  }

  void
  StateFunction::evaluate(const std::vector<double> &times,
                          const ConstView u,
                          const View y,
                          const bool is_concurrent) const
  {
    const auto call = [&](const std::size_t j)
    {
      Monitor::poll();
      callers.use(given.make_caller,
                  [&](const Problem::StateFunction::Caller &caller)
                  {
                    Problem::Entries full{};
                    space.handshake();
                    space.together(
                      [&]
                      {
                        full = caller(times[j], u.column(j));
                        require(full.size == dofs.n_full(), callback_name(),
                                " has resized its vector, from ", dofs.n_full(),
                                " to ", full.size,
                                " rows. Leave its size as it comes.");
                      });
                    dofs.restriction.apply(as_column(full.data, full.size),
                                           y.columns(j, 1));
                  });
    };
    if (given.make_caller)
      parallel_for(times.size(), call, is_concurrent);
    else if (!laws)
      set_zero(y);

    for (std::size_t j = 0; laws && j < times.size(); j += most_law_columns)
    {
      Monitor::poll();
      const std::size_t count = std::min(most_law_columns, times.size() - j);
      const Matrix integrals =
        laws->integrals({times.data() + j, times.data() + j + count},
                        laws->to_slots.product(u.columns(j, count)));
      if (given.make_caller)
        laws->from_slots.add_to(1, integrals, y.columns(j, count));
      else
        laws->from_slots.apply(integrals, y.columns(j, count));
    }
  }

  // With a mass m and a diffusion a, a drift b leaves b / (2 sqrt(m a / sigma))
  // of the worst mode. No such bound holds for what couples two components.
  SparseMatrix
  StateFunction::preferring_symmetry(SparseMatrix exact,
                                     const double sigma) const
  {
    if (laws->is_symmetric() ||
        (term == stiffness_term && !dofs.pencil().properties().symmetric))
      return exact;
    const SparseMatrix mirrored = exact.transposed();
    const SparseMatrix skew = exact.plus(-1, mirrored);
    bool is_slight = true;
    for (std::size_t i = 0; i < dofs.n_free() && is_slight; ++i)
    {
      double own = row_sizes(exact, i).first;
      double allowed = 0;
      if (term == stiffness_term)
      {
        const std::vector<SparseMatrix> &matrices = dofs.family->members();
        own += row_sizes(matrices[stiffness_term], i).first;
        if (laws->is_scalar())
          allowed = tolerated_skewness *
                    std::sqrt(relative(
                      row_sizes(matrices[mass_term], i).first * own, sigma));
      }
      is_slight =
        row_sizes(skew, i).second / 2 <= allowed + difference_noise * own;
    }
    return space.all(is_slight) ? exact.plus(1, mirrored).scaled(0.5) : exact;
  }

  std::optional<SparseMatrix>
  StateFunction::jacobian(const double t,
                          const ConstView u,
                          const double sigma,
                          const Grid &ranks) const
  {
    std::optional<SparseMatrix> sum;
    if (given.jacobian)
    {
      RawMatrix matrix;
      ranks.together([] {});
      ranks.together([&] { matrix = given.jacobian(t, u.data); });
      sum = dofs.condensed(std::move(matrix), term,
                           term == mass_term ? "storage Jacobian" : "Jacobian",
                           ranks);
    }
    if (!laws || !dofs.has_matrices())
      return sum;
    SparseMatrix own;
    ranks.together([&]
                   { own = preferring_symmetry(laws->jacobian(t, u), sigma); });
    if (!ranks.all(is_finite(as_column(own.values()))))
      return sum;
    return sum ? sum->plus(1, own) : std::move(own);
  }

  std::size_t
  law_bytes(const Problem &problem)
  {
    // Each slot has its entries in two sparse matrices, and in two blocks.
    constexpr std::size_t bytes_per_slot =
      sizeof(double) * (8 + 2 * most_law_columns);
    std::size_t sum = 0;
    for (const Problem::StateFunction *function :
         {&problem.nonlinear, &problem.storage})
      for (const std::shared_ptr<const LawTerm> &law : function->laws)
        sum +=
          law->tables->bytes() + bytes_per_slot * law->tables->unknowns.size();
    return sum;
  }
} // namespace ParaDiag::internal
