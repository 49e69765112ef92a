// cocotb's main program for Verilator, plus a loop that the bench calls to run many clocks at once.

#include <cstring>
#include <utility>
#include <vector>

#include "Vtop.h"

static Vtop *played;

// cocotb keeps its model to itself, so it is given a class that tells us where the model is.
struct Played : Vtop {
    explicit Played(const char *name) : Vtop(name) { played = this; }
};
#define Vtop Played
#include "verilator.cpp"
#undef Vtop

// Goes on with a new copy of the design, in which every register and memory has its first value.
extern "C" void power_up() {
    static Vtop *copy;
    delete copy;
    // Verilator makes a model only at time 0. This is cocotb's clock.
    const auto now = std::exchange(main_time, 0);
    played = copy = new Vtop("copy");
    main_time = now;
}

// A run is a count of clocks, then a vector of ports, all in 32-bit words.
extern "C" const uint32_t *play(const uint32_t *runs, size_t words, size_t *result_words) {
    constexpr size_t in = sizeof played->inputs / 4, out = sizeof played->outputs / 4;
    static std::vector<uint32_t> result;
    result.clear();
    uint32_t *last = nullptr;
    for (const uint32_t *run = runs; run < runs + words; run += 1 + in) {
        std::memcpy(static_cast<void *>(&played->inputs), run + 1, 4 * in);
        for (uint32_t left = run[0]; left; left--) {
            played->clk = 0;
            played->eval_step();
            played->clk = 1;
            played->eval_step();
            const void *outputs = &played->outputs;
            if (!last || last[0] == INT32_MAX || std::memcmp(last + 1, outputs, 4 * out)) {
                result.resize(result.size() + 1 + out);
                last = &result[result.size() - 1 - out];
                std::memcpy(last + 1, outputs, 4 * out);
            }
            last[0]++;
        }
    }
    *result_words = result.size();
    return result.data();
}
