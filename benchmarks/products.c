/* The C baseline: one straightforward pass that updates every product's sums. */
#include <stddef.h>
#include <stdint.h>

void add_frame(size_t count, const uint8_t *restrict frame, uint32_t *restrict total,
               uint32_t *restrict squares, uint8_t *restrict bright, uint8_t *restrict dark,
               float *restrict running) {
    for (size_t i = 0; i < count; i++) {
        uint8_t v = frame[i];
        float lower = (3 * running[i] + v) / 4;
        total[i] += v;
        squares[i] += v * v;
        bright[i] = v > bright[i] ? v : bright[i];
        dark[i] = v < dark[i] ? v : dark[i];
        running[i] = lower < running[i] ? lower : running[i];
    }
}
