// Frozen: released files depend on what this file computes.
// Masks, sample by sample. A sample's context is ten coded neighbours in its plane and three in the plane before.
#include "range_coder.h"

// One context for each pattern of the 13 neighbours. Probabilities average over at most 2^SLOWEST symbols.
enum { CONTEXTS = 1 << 13, SLOWEST = 8 };

// Sample `x` of the row that starts at `start`. Outside the mask, where `start` is negative, it is 0.
INLINE unsigned at(const uint8_t *mask, int64_t start, int64_t x, int64_t width) {
    return start >= 0 && x < width && mask[start + x];
}

INLINE int64_t code_mask(Coder coder, Direction direction, uint8_t *mask, int64_t planes, int64_t height,
                         int64_t width) {
    Adaptive models[CONTEXTS] = {{0}};
    for (int64_t line = 0; line < planes * height; line++) {
        int64_t y = line % height, row = line * width, up = y > 0 ? row - width : -1, up2 = y > 1 ? up - width : -1;
        int64_t before = row - height * width, below = before >= 0 && y + 1 < height ? before + width : -1;
        // Windows slide along this row and the two above it. They hold 2, 5 and 3 samples, the rightmost in the lowest
        // bit.
        unsigned own = 0, near = at(mask, up, 0, width) << 1 | at(mask, up, 1, width), far = at(mask, up2, 0, width);
        for (int64_t x = 0; x < width; x++) {
            near = (near << 1 | at(mask, up, x + 2, width)) & 31;
            far = (far << 1 | at(mask, up2, x + 1, width)) & 7;
            unsigned past =
                at(mask, before, x, width) << 2 | at(mask, before, x + 1, width) << 1 | at(mask, below, x, width);
            Adaptive *model = &models[past << 10 | far << 7 | near << 2 | own];
            bool bit = code_adaptive(&coder, direction, model, SLOWEST, direction == ENCODE && mask[row + x]);
            if (direction == DECODE)
                mask[row + x] = bit;
            own = (own << 1 | bit) & 3;
        }
    }
    return finish_coder(&coder, direction);
}

EXPORT int64_t encode_mask(uint8_t *bytes, int64_t length, uint8_t *mask, int64_t planes, int64_t height,
                           int64_t width) {
    return code_mask(start_coder(bytes, length, ENCODE), ENCODE, mask, planes, height, width);
}

EXPORT int64_t decode_mask(uint8_t *bytes, int64_t length, uint8_t *mask, int64_t planes, int64_t height,
                           int64_t width) {
    return code_mask(start_coder(bytes, length, DECODE), DECODE, mask, planes, height, width);
}
