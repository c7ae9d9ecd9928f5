// The screening's chain over the dates of a cell. cpu/series/chain.py describes the arguments.
//
// One thread serves one cell. Its scratch space is interleaved by cell:
//
//   all_kept   (dates * lags * KEPT, count): what the forward pass keeps of each pair
//   all_scales (dates, count)
//   all_states (lags + 1, count)
#include "common.cuh"
#include "tables.cuh"

enum { BEFORE, CLEAR, SPOILED, STEADY_SHARE, KEPT };

__device__ inline float student(float scaled, int power) {
    return fmaxf(powf(1 + scaled, -0.5f * power), (float)LEAST_DENSITY);
}

__device__ inline float odds_against(float log_odds) {
    return expf(-fminf(fmaxf(log_odds, (float)-MOST_LOG_ODDS), (float)MOST_LOG_ODDS));
}

extern "C" __global__ void chain_odds(
    const float* all_anomalies, const float* all_observed, const float* all_prior, const float* all_thick,
    const float* pairs, const float* shared, const int* powers, float* all_odds, float* all_chances,
    float* all_kept, float* all_scales, float* all_states, int count, int bands, int dates, int lags, int with_pairs
) {
    const long long cell = this_item();
    if (cell >= count) return;
    const Column<const float> anomalies(all_anomalies, bands * dates, count, cell);
    const Column<const float> observed(all_observed, dates, count, cell), prior(all_prior, dates, count, cell);
    const Column<const float> thick(all_thick, dates, count, cell);
    const Column<float> odds(all_odds, dates, count, cell), scales(all_scales, dates, count, cell);
    const Column<float> kept(all_kept, dates * lags * KEPT, count, cell), state(all_states, lags + 1, count, cell);
    const float least_density = (float)LEAST_DENSITY, least_chance = (float)LEAST_CHANCE;
    const int last = lags - 1;

    for (int lag = 0; lag < lags; ++lag) state[lag] = lag == last;
    for (int date = 0; date < dates; ++date) {
        float size = 0, renewed = 0, total = 0;
        for (int band = 0; band < bands; ++band) size += anomalies[band * dates + date] * anomalies[band * dates + date];
        const float afresh = student(shared[AFRESH_SCALE] * size, powers[AFRESH]);
        const float seen = observed[date], chance = 1 / (1 + odds_against(prior[date]));
        const float if_clear = shared[AFRESH_IF_CLEAR] * afresh + least_density;
        const float if_spoiled = shared[AFRESH_IF_SPOILED] * afresh + thick[date] + least_density;
        for (int lag = 0; lag < lags; ++lag) {
            const float* const pair = pairs + (date * lags + lag) * PAIR_COLUMNS;
            const int earlier = date > lag ? date - 1 - lag : 0, row = (date * lags + lag) * KEPT;
            const float along = anomalies[date] - pair[PAIR_CORRELATION] * anomalies[earlier];
            float across = 0;
            for (int first = dates; first < bands * dates; first += dates) {
                const float change = anomalies[first + date] - pair[PAIR_CORRELATION] * anomalies[first + earlier];
                across += change * change;
            }
            const float steady = pair[PAIR_STEADY] * student(pair[PAIR_STEADY_SCALE] * (along * along + across), powers[STEADY]);
            const float scaled = pair[PAIR_HAZE_ALONG] * along * along + pair[PAIR_HAZE_ACROSS] * across;
            const float haze = pair[PAIR_HAZE] * student(scaled, powers[HAZE]) / (1 + odds_against(pair[PAIR_SKEW] * along));
            kept[row + BEFORE] = state[lag];
            kept[row + CLEAR] = (steady + if_clear) * ((1 - chance) * seen);
            kept[row + SPOILED] = (haze + if_spoiled) * (chance * seen) + (1 - seen);
            kept[row + STEADY_SHARE] = steady / (steady + if_clear);
            renewed += state[lag] * kept[row + CLEAR];
            state[lag] *= kept[row + SPOILED];
            total += state[lag];
        }
        scales[date] = 1 / (total + renewed);
        state[last - 1] += state[last];
        for (int lag = last; lag > 0; --lag) state[lag] = state[lag - 1] * scales[date] + least_chance;
        state[0] = renewed * scales[date] + least_chance;
    }

    for (int lag = 0; lag < lags; ++lag) state[lag] = 1;
    for (int date = dates - 1; date >= 0; --date) {
        const float if_renewed = state[0] * scales[date];
        float is_clear = 0, is_spoiled = 0;
        state[lags] = state[last];
        for (int lag = 0; lag < lags; ++lag) {
            const int row = (date * lags + lag) * KEPT;
            const float clear = kept[row + CLEAR] * if_renewed;
            const float spoiled = kept[row + SPOILED] * scales[date] * state[lag + 1];
            state[lag] = fminf(fmaxf(clear + spoiled, least_chance), 1 / least_chance);
            is_clear += kept[row + BEFORE] * clear;
            is_spoiled += kept[row + BEFORE] * spoiled;
            if (with_pairs) {
                all_chances[(long long)(date * lags + lag) * count + cell] = kept[row + BEFORE] * clear * kept[row + STEADY_SHARE];
            }
        }
        odds[date] = observed[date] > 0 ? (is_spoiled + least_density) / (is_clear + least_density) : 1 / odds_against(prior[date]);
    }
}
