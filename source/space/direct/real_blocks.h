#pragma once

// Tpetra matrices on real scalars, the only ones that every Trilinos has. A
// complex entry becomes a real 2 x 2 block, which matches std::complex in
// memory.

#include "space/direct/direct_solver.h"
#include "space/direct/trilinos.h"

#include <Tpetra_CrsMatrix.hpp>
#include <Trilinos_version.h>

namespace ParaDiag::internal::Trilinos
{
  using CrsMatrix = Tpetra::CrsMatrix<double>;

  /// Makes real Tpetra matrices on one pattern, with a 2 x 2 block for each
  /// entry if Number is complex. They share a graph, which can take longer to
  /// make than their factors. Callers must have the library_mutex.
  template <typename Number>
  class RealBlocks : boost::noncopyable
  {
  public:
    static constexpr std::size_t width = std::is_same_v<Number, double> ? 1 : 2;

    explicit RealBlocks(const Pattern &entries)
      : is_distributed(entries.rows.communicator().size() > 1)
    {
      using GlobalIndex = CrsMatrix::global_ordinal_type;
      const std::size_t n_rows = width * entries.rows.local_size();
      const auto map = make_map(entries.rows.communicator(), n_rows);
      Teuchos::Array<std::size_t> lengths;
      for (std::size_t row = 0; row < n_rows; ++row)
        lengths.push_back(width * (entries.starts[row / width + 1] -
                                   entries.starts[row / width]));
      places = Teuchos::rcp(new CrsMatrix(map, lengths().getConst()));

      std::vector<GlobalIndex> columns;
      std::vector<double> numbers;
      for (std::size_t row = 0; row < n_rows; ++row)
      {
        columns.clear();
        numbers.clear();
        for (Index k = entries.starts[row / width];
             k < entries.starts[row / width + 1]; ++k)
          for (std::size_t part = 0; part < width; ++part)
          {
            const auto real = static_cast<double>(width * k + 1);
            const double imaginary = part == 0 ? real + 1 : -(real + 1);
            columns.push_back(
              static_cast<GlobalIndex>(width * entries.columns[k] + part));
            numbers.push_back(part == row % width ? real : imaginary);
          }
        places->insertGlobalValues(map->getGlobalElement(to_int(row)),
                                   to_int(columns.size()), numbers.data(),
                                   columns.data());
      }
      places->fillComplete();
    }

    ~RealBlocks()
    {
      release(places, is_distributed);
    }

    /// A matrix for fill(). Collective.
    Teuchos::RCP<CrsMatrix>
    make_matrix() const
    {
      const auto matrix = Teuchos::rcp(new CrsMatrix(places->getCrsGraph()));
      matrix->fillComplete();
      return matrix;
    }

    void
    fill(CrsMatrix &matrix, const Values<Number> &values) const
    {
      const auto *const reals = reinterpret_cast<const double *>(values.data());
      const auto from = stored_values(*places);
      const auto to = stored_values(matrix);
      for (std::size_t k = 0; k < from.size(); ++k)
        to[k] = std::copysign(1., from[k]) *
                reals[static_cast<std::size_t>(std::abs(from[k])) - 1];
    }

    const bool is_distributed;

  private:
    static auto
    stored_values(const CrsMatrix &matrix)
    {
#if TRILINOS_MAJOR_MINOR_VERSION >= 130200
      return matrix.getLocalMatrixHost().values;
#else
      return matrix.getLocalMatrix().values;
#endif
    }

    /// Each entry holds the place of its value among the doubles of Values,
    /// counted from one, and negative if the value changes its sign.
    Teuchos::RCP<CrsMatrix> places;
  };
} // namespace ParaDiag::internal::Trilinos
