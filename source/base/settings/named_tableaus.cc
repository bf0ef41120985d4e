#include "base/settings/named_tableaus.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    using Weights = std::vector<double>;

    /// The rows of @p a may leave out their last zeros.
    ButcherTableau
    completed(std::vector<Weights> a, Weights b)
    {
      Weights c;
      for (Weights &row : a)
      {
        row.resize(b.size());
        c.push_back(std::accumulate(row.begin(), row.end(), 0.));
      }
      return {std::move(a), std::move(b), std::move(c)};
    }

    /// A scheme in two registers has the weights @p b in each row, up to the
    /// entry just @p below the diagonal.
    ButcherTableau
    in_two_registers(const Weights &below, const Weights &b)
    {
      std::vector<Weights> a(1);
      for (const double entry : below)
        a.emplace_back(b.data(), b.data() + a.size()).back() = entry;
      return completed(std::move(a), b);
    }

    /// By Tselios and Simos, who give each entry less the weight of its column.
    ButcherTableau
    low_dispersion()
    {
      const Weights b{0.0941840925477795334, 0.149683694803496998,
                      0.285204742060440058,  -0.122201846148053668,
                      0.0605151571191401122, 0.345986987898399296,
                      0.186627171718797670};
      Weights below{0.241566650129646868, 0.0423866513027719953,
                    0.215602732678803776, 0.232328007537583987,
                    0.256223412574146438, 0.0978694102142697230};
      for (std::size_t j = 0; j < below.size(); ++j)
        below[j] += b[j];
      return in_two_registers(below, b);
    }
  } // namespace

  const std::map<std::string, ButcherTableau> &
  named_tableaus()
  {
    const double gamma = 1 - std::sqrt(0.5);
    // clang-format off
    static const std::map<std::string, ButcherTableau> tableaus{
      {"implicit_midpoint", completed({{0.5}}, {1})},
      {"sdirk_two_stages", completed({{gamma}, {1 - gamma, gamma}}, {1 - gamma, gamma})},
      {"rk_third_order", completed({{}, {0.5}, {-1, 2}}, {1. / 6, 2. / 3, 1. / 6})},
      {"ssp_third_order", completed({{}, {1}, {0.25, 0.25}}, {1. / 6, 1. / 6, 2. / 3})},
      {"rk_classic_fourth_order",
       completed({{}, {0.5}, {0, 0.5}, {0, 0, 1}}, {1. / 6, 1. / 3, 1. / 3, 1. / 6})},

      // By Butcher.
      {"rk_fifth_order",
       completed({{}, {0.25}, {0.125, 0.125}, {0, -0.5, 1}, {3. / 16, 0, 0, 9. / 16},
                  {-3. / 7, 2. / 7, 12. / 7, -12. / 7, 8. / 7}},
                 {7. / 90, 0, 32. / 90, 12. / 90, 32. / 90, 7. / 90})},
      {"rk_sixth_order",
       completed({{}, {1. / 3}, {0, 2. / 3}, {1. / 12, 1. / 3, -1. / 12},
                  {-1. / 16, 9. / 8, -3. / 16, -3. / 8}, {0, 9. / 8, -3. / 8, -0.75, 0.5},
                  {9. / 44, -9. / 11, 63. / 44, 18. / 11, 0, -16. / 11}},
                 {11. / 120, 0, 27. / 40, 27. / 40, -4. / 15, -4. / 15, 11. / 120})},

      // By Tsitouras, without the seventh stage, which serves only his error estimate.
      {"tsitouras5",
       completed({{}, {0.161}, {-0.008480655492356989, 0.335480655492357},
                  {2.8971530571054935, -6.359448489975075, 4.3622954328695815},
                  {5.325864828439257, -11.748883564062828, 7.4955393428898365,
                   -0.09249506636175525},
                  {5.86145544294642, -12.92096931784711, 8.159367898576159,
                   -0.071584973281401, -0.028269050394068383}},
                 {0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742,
                  -3.290069515436081, 2.324710524099774})},

      // By Kennedy, Carpenter and Lewis, but for the last.
      {"low_storage_rk_stage3_order3",
       in_two_registers({0.755726351946097, 0.386954477304099},
                        {0.245170287303492, 0.184896052186740, 0.569933660509768})},
      {"low_storage_rk_stage5_order4",
       in_two_registers({970286171893. / 4311952581923, 6584761158862. / 12103376702013,
                         2251764453980. / 15575788980749, 26877169314380. / 34165994151039},
                        {1153189308089. / 22510343858157, 1772645290293. / 4653164025191,
                         -1672844663538. / 4480602732383, 2114624349019. / 3568978502595,
                         5198255086312. / 14908931495163})},
      {"low_storage_rk_stage9_order5",
       in_two_registers({1107026461565. / 5417078080134, 38141181049399. / 41724347789894,
                         493273079041. / 11940823631197, 1851571280403. / 6147804934346,
                         11782306865191. / 62590030070788, 9452544825720. / 13648368537481,
                         4435885630781. / 26285702406235, 2357909744247. / 11371140753790},
                        {2274579626619. / 23610510767302, 693987741272. / 12394497460941,
                         -347131529483. / 15096185902911, 1144057200723. / 32081666971178,
                         1562491064753. / 11797114684756, 13113619727965. / 44346030145118,
                         393957816125. / 7825732611452, 720647959663. / 6565743875477,
                         3559252274877. / 14424734981077})},
      {"low_storage_rk_stage7_order4", low_dispersion()}};
    // clang-format on
    return tableaus;
  }
} // namespace ParaDiag::internal
