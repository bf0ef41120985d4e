#include "linear/paper/zolotarev_poles.h"

#include "base/linalg/matrix.h"

#include <boost/math/special_functions/ellint_rf.hpp>

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The candidate x that maximises prod |x - shift|^m / prod |x + ritz
    /// value|, with m values for each shift.
    double
    worst_served(const std::vector<double> &candidates,
                 const std::vector<Complex> &ritz_values,
                 const std::vector<double> &shifts)
    {
      const double multiplicity = static_cast<double>(ritz_values.size()) /
                                  static_cast<double>(shifts.size() + 1);
      double best = candidates.front();
      double largest = -infinity;
      for (const double x : candidates)
      {
        double logarithm = 0;
        for (const double shift : shifts)
          logarithm += multiplicity * std::log(std::abs(x - shift));
        for (const Complex value : ritz_values)
          if (std::isfinite(std::abs(value)))
            logarithm -= std::log(std::abs(x + value));
        if (logarithm > largest)
        {
          largest = logarithm;
          best = x;
        }
      }
      return best;
    }
  } // namespace

  double
  jacobi_dn(const double fraction, const double complementary_modulus)
  {
    const double k = complementary_modulus;
    if (k >= 1)
      return 1;
    const double quarter_period = boost::math::ellint_rf(0., k * k, 1.);
    const double imaginary_period =
      boost::math::ellint_rf(0., (1 - k) * (1 + k), 1.);

    // dn is a periodic sum of sech pulses. Boost's own dn takes the modulus,
    // which rounds to 1 long before the ratios that meshes have.
    const double spacing = pi * quarter_period / imaginary_period;
    const int reach = 2 + static_cast<int>(40 / spacing);
    double sum = 0;
    for (int pulse = -reach; pulse <= reach; ++pulse)
      sum += 1 / std::cosh(spacing * (fraction / 2 - pulse));
    return pi / (2 * imaginary_period) * sum;
  }

  ZolotarevProblem::ZolotarevProblem(const Interval eigenvalues,
                                     const Interval diameter)
    : offset(std::max(0., -2 * eigenvalues.lower))
    , spectrum{eigenvalues.lower + offset,
               std::max(eigenvalues.lower, eigenvalues.upper) + offset}
    , disc{diameter.lower, std::max(diameter.upper, 2 * diameter.lower)}
    , image{(spectrum.lower + disc.lower) / (spectrum.lower + disc.upper),
            (spectrum.upper + disc.lower) / (spectrum.upper + disc.upper)}
  {
  }

  ShiftPair
  ZolotarevProblem::at(const double fraction) const
  {
    const double w =
      image.upper * jacobi_dn(fraction, image.lower / image.upper);
    const double pole =
      w < 1 ? (w * disc.upper - disc.lower) / (1 - w) : spectrum.upper;
    return {(w * disc.upper + disc.lower) / (1 + w) + offset,
            std::clamp(pole, spectrum.lower, spectrum.upper)};
  }

  std::vector<ShiftPair>
  ZolotarevProblem::zolotarev(const unsigned int degree) const
  {
    std::vector<ShiftPair> poles;
    for (unsigned int i = 0; i < degree; ++i)
      poles.push_back(at((i + 0.5) / degree));
    return poles;
  }

  double
  ZolotarevProblem::zolotarev_bound(const unsigned int degree) const
  {
    return 2 * std::exp(-pi * pi * degree /
                        (2 * std::log(4 * image.upper / image.lower)));
  }

  ShiftPair
  ZolotarevProblem::equidistributed(const unsigned int index) const
  {
    return at(std::fmod((index + 1) / std::sqrt(2.), 1.));
  }

  ShiftPair
  ZolotarevProblem::adaptive(const std::vector<Complex> &space_ritz_values,
                             const std::vector<Complex> &time_ritz_values,
                             const std::vector<ShiftPair> &earlier) const
  {
    const std::vector<ShiftPair> candidates =
      zolotarev(256 + 4 * earlier.size());
    const auto side =
      [](const std::vector<ShiftPair> &pairs, double ShiftPair::*const member)
    {
      std::vector<double> shifts;
      shifts.reserve(pairs.size());
      for (const ShiftPair &pair : pairs)
        shifts.push_back(pair.*member);
      return shifts;
    };
    return {worst_served(side(candidates, &ShiftPair::space), space_ritz_values,
                         side(earlier, &ShiftPair::space)),
            worst_served(side(candidates, &ShiftPair::time), time_ritz_values,
                         side(earlier, &ShiftPair::time))};
  }
} // namespace ParaDiag::internal
