// Frozen: released files depend on what this file computes.
// Labels, whose numbers have no order. Each is coded as a choice among the distinct labels of its coded neighbours.
#include "interval_coder.h"

// Neighbours lie in a label's own row, the two above it, and three rows of the plane before.
enum { OWN, ABOVE, TWO_ABOVE, BEHIND, BEHIND_BELOW, BEHIND_ABOVE, ROWS };
// The first CANDIDATES neighbours are offered in turn. The context is which of all the neighbours equal the one
// offered.
enum { NEIGHBOURS = 14, CANDIDATES = 9 };
static const int8_t ROW_OF[NEIGHBOURS] = {OWN,    ABOVE,        BEHIND, ABOVE, BEHIND_BELOW, BEHIND, ABOVE,
                                          BEHIND, BEHIND_ABOVE, OWN,    ABOVE, TWO_ABOVE,    ABOVE,  TWO_ABOVE};
static const int8_t RIGHT_OF[NEIGHBOURS] = {-1, 0, 0, 1, 0, 1, -1, -1, 0, -2, 2, 0, -2, 1};
// Where all is flat, one flag stands for a run of RUN labels. A label that no neighbour has is spelt out, and its first
// TREE_BITS bits have contexts.
enum { RUN = 16, TREE_BITS = 10, SLOWEST = 8 };

typedef struct {
    Adaptive offers[2][1 << NEIGHBOURS], tree[1 << TREE_BITS], run, next;
    uint32_t greatest;
} Models;

// Objects are often numbered as they first appear, so one more than the greatest label so far has a flag.
INLINE uint32_t code_spelt(IntervalCoder *coder, Direction direction, Models *models, int bits, uint32_t label) {
    if (code_adaptive_flag(coder, direction, &models->next, SLOWEST, label == models->greatest + 1ULL))
        return ++models->greatest;
    int rest = MAX(bits - TREE_BITS, 0);
    uint32_t node = 1;
    for (int bit = bits - 1; bit >= rest; bit--)
        node = 2 * node + code_adaptive_flag(coder, direction, &models->tree[node], SLOWEST, label >> bit & 1);
    label = (node ^ 1U << (bits - rest)) << rest | (uint32_t)code_uniform(coder, direction, rest, label);
    models->greatest = MAX(models->greatest, label);
    return label;
}

INLINE uint32_t code_label(IntervalCoder *coder, Direction direction, Models *models, const uint32_t *near, int bits,
                           uint32_t label) {
    uint32_t refused = 0;
    for (int offer = 0; offer < CANDIDATES; offer = __builtin_ctz(~refused)) {
        uint32_t same = 0;
        for (int n = 0; n < NEIGHBOURS; n++)
            same |= (uint32_t)(near[n] == near[offer]) << n;
        refused |= same;
        Adaptive *model = &models->offers[refused == (1 << NEIGHBOURS) - 1][same];
        if (code_adaptive_flag(coder, direction, model, SLOWEST, label == near[offer]))
            return near[offer];
    }
    return code_spelt(coder, direction, models, bits, label);
}

INLINE bool is_flat(const uint32_t *labels, uint32_t usual) {
    uint32_t other = 0;
    KEEP_LOOP for (int i = 0; i < RUN; i++) other |= labels[i] ^ usual;
    return !other;
}

// `rows` are all the own row if it is the first, and then the label on the left stands in for the neighbours above.
INLINE void code_row(IntervalCoder *coder, Direction direction, Models *models, uint32_t *const *rows, int64_t width,
                     int bits) {
    uint32_t *own = rows[OWN];
    bool first = rows[ABOVE] == own;
    uint32_t left = first ? 0 : rows[ABOVE][0];
    for (int64_t start = 0; start < width; start += RUN) {
        bool flat = start + RUN <= width &&
                    (first || (is_flat(rows[ABOVE] + start, left) && is_flat(rows[BEHIND] + start, left)));
        if (flat && code_adaptive_flag(coder, direction, &models->run, SLOWEST,
                                       direction == ENCODE && is_flat(own + start, left))) {
            for (int i = 0; direction == DECODE && i < RUN; i++)
                own[start + i] = left;
            continue;
        }
        for (int64_t x = start; x < MIN(start + RUN, width); x++) {
            uint32_t near[NEIGHBOURS];
            for (int n = 0; n < NEIGHBOURS; n++) {
                int64_t at = x + RIGHT_OF[n];
                near[n] = at < 0 || at >= width || (first && ROW_OF[n] != OWN) ? left : rows[ROW_OF[n]][at];
            }
            left = code_label(coder, direction, models, near, bits, direction == ENCODE ? own[x] : 0);
            if (direction == DECODE)
                own[x] = left;
        }
    }
}

// Rows are counted straight through the planes. The row above stands in for one that is not yet coded or does not
// exist.
INLINE int64_t code_labels(IntervalCoder coder, Direction direction, uint32_t *labels, int64_t planes, int64_t height,
                           int64_t width, int64_t bits, Models *models) {
    const int64_t backs[ROWS] = {0, 1, 2, height, MAX(height - 1, 1), height + 1};
    memset(models, 0, sizeof *models);
    for (int64_t row = 0; row < planes * height; row++) {
        uint32_t *rows[ROWS];
        for (int r = 0; r < ROWS; r++)
            rows[r] =
                labels + (backs[r] <= row && (r < BEHIND || row >= height) ? row - backs[r] : MAX(row - 1, 0)) * width;
        code_row(&coder, direction, models, rows, width, (int)bits);
    }
    return finish_intervals(&coder, direction);
}

EXPORT int64_t labels_memory(void) { return sizeof(Models); }

// Labels have from 1 to 32 `bits`.
EXPORT int64_t encode_labels(uint8_t *bytes, int64_t length, uint32_t *labels, int64_t planes, int64_t height,
                             int64_t width, int64_t bits, Models *memory) {
    return code_labels(start_intervals(bytes, length, ENCODE), ENCODE, labels, planes, height, width, bits, memory);
}

EXPORT int64_t decode_labels(uint8_t *bytes, int64_t length, uint32_t *labels, int64_t planes, int64_t height,
                             int64_t width, int64_t bits, Models *memory) {
    return code_labels(start_intervals(bytes, length, DECODE), DECODE, labels, planes, height, width, bits, memory);
}
