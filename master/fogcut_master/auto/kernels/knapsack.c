/* Depth-first search over a node's tasks. The spectral cut makes a plain knapsack of it, whose
   fractional optimum bounds each branch; the exact load test admits each option. */
#include "knapsack.h"

typedef struct { Vector root; double profit, weight; int option; } Variant;

/* A task. The bound grants it the best profit and the least weight of its variants at once. */
typedef struct {
    double profit, weight, ratio;
    double profit_before, weight_before;  /* Sums over the earlier items that gain. */
    double lightest_onward;
    int first_variant, end_variant;
    uint64_t onward;  /* In the order by weight: this and the later items that gain, as bits in the order by ratio. */
} Item;

typedef struct { Gram gram; double room, profit; int item, variant, critical; } Frame;

typedef struct {
    Item *items;  /* Those that gain, by falling ratio; then those that lose, by falling profit; then an end mark. */
    const Item *by_ratio;  /* NULL, unless the items that gain have been put in order of falling weight. */
    Variant *variants;
    int count, gaining;
    Gram held;
    double room;
} Knapsack;

static Knapsack gather(Worker *worker, const Instance *instance, int group, const double *prices, double least_profit) {
    const Group *node = &instance->groups[group];
    int begin = instance->group_start[group], size = instance->group_start[group + 1] - begin;
    Knapsack sack = {.variants = TAKE(worker, Variant, size), .held = node->held, .room = room_along(node->held, node->direction)};
    Item *found = TAKE(worker, Item, size);
    Ranked *order = TAKE(worker, Ranked, size);
    for (int k = 0, variants = 0, last_task = -1; k < size; k++) {
        int o = instance->group_options[begin + k];
        const Option *option = &instance->options[o];
        double profit = prices[option->task] - option->cost;
        if (!(profit > least_profit)) continue;
        double weight = square(dot(option->root, node->direction));
        if (option->task != last_task) found[sack.count++] = (Item){.profit = profit, .weight = weight, .first_variant = variants};
        last_task = option->task;
        Item *item = &found[sack.count - 1];
        sack.variants[variants++] = (Variant){option->root, profit, weight, o};
        if (weight < item->weight) {
            sack.variants[variants - 1] = sack.variants[item->first_variant];
            sack.variants[item->first_variant] = (Variant){option->root, profit, weight, o};
        }
        item->profit = greater(item->profit, profit);
        item->weight = lesser(item->weight, weight);
        item->end_variant = variants;
    }
    for (int i = 0; i < sack.count; i++) {
        found[i].ratio = greater(found[i].profit, 0) / (found[i].weight + 1e-100);
        sack.gaining += found[i].profit > 0;
        order[i] = (Ranked){found[i].profit > 0 ? found[i].ratio : found[i].profit, i};
    }
    sort_descending(order, sack.count);
    Item *items = sack.items = TAKE(worker, Item, sack.count + 1);
    double profit = 0, weight = 0;
    for (int i = 0; i <= sack.count; i++) {
        items[i] = i < sack.count ? found[order[i].index] : (Item){.lightest_onward = INFINITY};
        items[i].profit_before = profit;
        items[i].weight_before = weight;
        if (i < sack.gaining) profit += items[i].profit, weight += items[i].weight;
    }
    for (int i = sack.count - 1; i >= 0; i--) items[i].lightest_onward = lesser(items[i].weight, items[i + 1].lightest_onward);
    spend(worker, 10 + size + sack.count * (sack.count > 96 ? 30 : 6));
    return sack;
}

/* In the order by ratio, the search repeats itself for each subset of the tiny items that come first. Taking heavy items
   first avoids that, but makes each bound dearer. Items that no pattern over the threshold can hold are dropped. */
static bool put_heavy_first(Worker *worker, Knapsack *sack, double threshold) {
    const Item *items = sack->items, *critical = items;
    while (critical < items + sack->gaining && critical[1].weight_before <= sack->room) critical++;
    double ceiling = critical->profit_before + (sack->room - critical->weight_before) * critical->ratio;
    Item *by_ratio = TAKE(worker, Item, 64);
    Ranked order[64];
    int kept = 0;
    for (const Item *item = items; item < items + sack->gaining; item++) {
        if (item > critical && (ceiling + item->profit) * (1 + ROUNDING) - critical->ratio * item->weight < threshold) continue;
        if (kept == 64) return false;
        by_ratio[kept] = *item;
        order[kept] = (Ranked){item->weight, kept}, kept++;
    }
    sort_descending(order, kept);
    int losing = sack->count - sack->gaining;
    Item *sorted = TAKE(worker, Item, kept + losing + 1);
    COPY(sorted + kept, items + sack->gaining, losing + 1);
    for (int i = kept - 1; i >= 0; i--) {
        sorted[i] = by_ratio[order[i].index];
        sorted[i].onward = sorted[i + 1].onward | (uint64_t)1 << order[i].index;
        sorted[i].lightest_onward = lesser(sorted[i].weight, sorted[i + 1].lightest_onward);
    }
    sack->items = sorted, sack->by_ratio = by_ratio, sack->gaining = kept, sack->count = kept + losing;
    spend(worker, 6 * kept);
    return true;
}

static inline double fractional_fill(const Item *by_ratio, uint64_t items, double room) {
    double gain = 0;
    for (; items; items &= items - 1) {
        const Item *item = &by_ratio[__builtin_ctzll(items)];
        if (item->weight > room) return gain + room * item->ratio;
        gain += item->profit, room -= item->weight;
    }
    return gain;
}

/* The most that a pattern can gain by taking at least one of the frame's remaining items. */
static inline double most_gain(const Knapsack *sack, Frame *frame) {
    const Item *items = sack->items, *next = &items[frame->item];
    if (frame->room < next->lightest_onward) return -INFINITY;
    if (frame->item >= sack->gaining) return next->profit;
    if (sack->by_ratio) return fractional_fill(sack->by_ratio, next->onward, frame->room);
    double reach = next->weight_before + frame->room;
    int critical = frame->critical > frame->item ? frame->critical : frame->item;
    while (critical < sack->gaining && items[critical + 1].weight_before <= reach) critical++;
    while (items[critical].weight_before > reach) critical--;
    frame->critical = critical;
    return items[critical].profit_before - next->profit_before + (reach - items[critical].weight_before) * items[critical].ratio;
}

/* Move a frame to its next variant that fits and may beat the threshold, and fill in the frame below it. */
static inline bool descend(const Knapsack *sack, Frame *frame, double threshold, int64_t *steps) {
    for (;; frame->item++, frame->variant = -1) {
        const Item *item = &sack->items[frame->item];
        if (frame->variant < 0) {
            while (item->weight > frame->room && item->lightest_onward <= frame->room) item++, frame->item++;
            ++*steps;
            if (!(frame->profit + most_gain(sack, frame) > threshold)) return false;
            frame->variant = item->first_variant - 1;
        }
        while (++frame->variant < item->end_variant) {
            const Variant *variant = &sack->variants[frame->variant];
            if (variant->weight > frame->room) continue;
            Gram gram = gram_plus(frame->gram, variant->root, 1);
            if (!gram_fits(gram)) continue;
            frame[1] = (Frame){gram, frame->room - variant->weight, frame->profit + variant->profit, frame->item + 1, -1, frame->critical};
            return true;
        }
    }
}

static Frame *first_frame(Worker *worker, const Knapsack *sack) {
    Frame *frames = TAKE(worker, Frame, sack->count + 1);
    frames[0] = (Frame){.gram = sack->held, .room = sack->room, .variant = -1};
    return frames;
}

static void read_pattern(const Knapsack *sack, const Frame *frames, int size, int *pattern) {
    for (int depth = 0; depth < size; depth++) pattern[depth] = sack->variants[frames[depth].variant].option;
}

/* The cut is tightest along the leading eigenvector of the fractional optimum. */
static Vector better_direction(const Knapsack *sack, Vector direction) {
    Gram gram = sack->held;
    for (const Item *item = sack->items; item < sack->items + sack->gaining && item->weight_before < sack->room; item++) {
        double left = sack->room - item->weight_before;
        gram = gram_plus(gram, sack->variants[item->first_variant].root, left < item->weight ? left / item->weight : 1);
    }
    return gram_turn(gram, direction);
}

enum { STEPS_PER_SPENDING = 4096, WORK_PER_STEP = 3 };

/* Charge the steps taken since the last charge, and say whether the search must end. */
static inline bool must_end(Worker *worker, int64_t steps, int64_t *charged, int64_t step_limit) {
    if (steps > step_limit) return true;
    if (steps - *charged < STEPS_PER_SPENDING) return false;
    int64_t fresh = steps - *charged;
    *charged = steps;
    return spend(worker, WORK_PER_STEP * fresh);
}

/* Look for a more profitable pattern than `best`. If the search ends within its steps, the ceiling is exact. */
static void beat(Worker *worker, const Knapsack *sack, int64_t step_limit, Priced *best, int *pattern) {
    Frame *frames = first_frame(worker, sack);
    int64_t steps = 0, charged = 0;
    for (int depth = 0;;) {
        if (descend(sack, &frames[depth], best->profit, &steps)) {
            depth++;
            continue;
        }
        /* Every item gains, so a best pattern is always the end of a descent. */
        if (frames[depth].profit > best->profit) {
            best->profit = frames[depth].profit;
            read_pattern(sack, frames, best->size = depth, pattern);
        }
        if (--depth < 0) best->ceiling = best->profit;
        if (depth < 0 || must_end(worker, steps, &charged, step_limit)) break;
    }
    spend(worker, WORK_PER_STEP * (steps - charged));
}

Priced best_pattern(Worker *worker, Instance *instance, int group, const double *prices, int64_t step_limit, int *pattern) {
    Mark mark = worker->top;
    Knapsack sack = gather(worker, instance, group, prices, 0);
    instance->groups[group].direction = better_direction(&sack, instance->groups[group].direction);
    Priced best = {.ceiling = greater(most_gain(&sack, &(Frame){.room = sack.room}), 0)};
    int64_t first_steps = TUNE("FS", 30);
    beat(worker, &sack, step_limit < first_steps ? step_limit : first_steps, &best, pattern);
    if (best.ceiling > best.profit && step_limit > first_steps) {
        if (TUNE("HF", 1)) put_heavy_first(worker, &sack, best.profit);
        beat(worker, &sack, step_limit, &best, pattern);
    }
    worker->top = mark;
    return best;
}

bool list_patterns(Worker *worker, Instance *instance, int group, const double *prices, double least_profit,
                   int64_t step_limit, PatternSink *sink, void *context) {
    Mark mark = worker->top;
    int *pattern = TAKE(worker, int, instance->task_count);
    /* Dropping an option from a pattern leaves a pattern, so none can afford to lose more than this. */
    double most_loss = best_pattern(worker, instance, group, prices, step_limit, pattern).ceiling - least_profit;
    Knapsack sack = gather(worker, instance, group, prices, -most_loss);
    if (TUNE("HF", 1)) put_heavy_first(worker, &sack, least_profit);
    Frame *frames = first_frame(worker, &sack);
    int64_t steps = 0, charged = 0;
    int depth = 0;
    bool is_wanted = !(0 > least_profit) || sink(context, pattern, 0);
    while (is_wanted && depth >= 0 && !must_end(worker, steps, &charged, step_limit)) {
        if (!descend(&sack, &frames[depth], least_profit, &steps)) {
            depth--;
            continue;
        }
        pattern[depth] = sack.variants[frames[depth].variant].option;
        if (frames[++depth].profit > least_profit) is_wanted = sink(context, pattern, depth);
    }
    spend(worker, WORK_PER_STEP * (steps - charged));
    worker->top = mark;
    return depth < 0;
}
