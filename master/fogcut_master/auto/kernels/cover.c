/* Branch and bound over a pool. Each branch raises the pattern bound, which here costs one scan of the pool a round,
   and then drops the patterns that the bound rules out, so the pool shrinks quickly with depth. */
#include "cover.h"

#include "ascent.h"
#include "endgame.h"

enum { MOST_DEPTH = 1000, TO_FALLBACK = -1 };

typedef struct {
    Worker *worker;
    const Instance *instance;
    Goal *goal;
    Pool *pool;
    int *chosen;       /* By shelf: the most profitable pattern at the last prices. */
    double *profits;   /* By shelf: its profit. */
    float **tallies;   /* By shelf and pattern: the weight with which it was chosen. */
    double *padded;    /* The last prices, and a zero. */
} Cover;

/* Whether the task goes on the shelf, or to its fallback. */
typedef struct { int task, shelf; bool is_likely, is_split; } Branching;

static void keep_if_plan(Cover *cover, const double *taken) {
    const Pool *pool = cover->pool;
    double cost = 0;
    for (int task = 0; task < pool->task_count; task++) {
        if (taken[task] > 1) return;
        if (taken[task] == 0) cost += pool->fallback[task];
    }
    for (int s = 0; s < pool->shelf_count; s++) cost += pool->shelves[s].costs[cover->chosen[s]];
    if (!(cost < cover->goal->found_cost)) return;
    note_find(cover->goal, cost);
    for (int task = 0; task < pool->task_count; task++) cover->goal->found[task] = AT_FALLBACK;
    for (int s = 0; s < pool->shelf_count; s++) place_pattern(cover->instance, pool, &pool->shelves[s], cover->chosen[s], 0, cover->goal->found);
}

/* A constant width lets the compiler unroll the sum, which is most of the search's time. */
static inline __attribute__((always_inline)) int scan(const Shelf *shelf, int width, const double *prices, double *most) {
    const uint16_t *tasks = shelf->tasks;
    double best_profit = -INFINITY;
    int best = 0;
    for (int pattern = 0; pattern < shelf->count; pattern++, tasks += width) {
        double profit = -shelf->costs[pattern];
#pragma GCC unroll 12
        for (int k = 0; k < width; k++) profit += prices[tasks[k]];
        best = profit > best_profit ? pattern : best;
        best_profit = greater(profit, best_profit);
    }
    *most = best_profit;
    return best;
}

static int most_profitable(const Shelf *shelf, const double *prices, double *most) {
#define WIDTH(width) case width: return scan(shelf, width, prices, most)
    switch (shelf->width) {
        WIDTH(2); WIDTH(3); WIDTH(4); WIDTH(5); WIDTH(6); WIDTH(7); WIDTH(8); WIDTH(9); WIDTH(10); WIDTH(11); WIDTH(12);
        default: return scan(shelf, shelf->width, prices, most);
    }
}

static Value scan_pool(void *context, const double *prices, double weight, double *taken) {
    Cover *cover = context;
    const Pool *pool = cover->pool;
    double bound = 0, magnitude = 0;
    for (int task = 0; task < pool->task_count; task++) {
        bound += cover->padded[task] = prices[task];
        magnitude += fabs(prices[task]);
        taken[task] = 0;
    }
    for (int s = 0; s < pool->shelf_count; s++) {
        const Shelf *shelf = &pool->shelves[s];
        int best = cover->chosen[s] = most_profitable(shelf, cover->padded, &cover->profits[s]);
        bound -= shelf->copies * cover->profits[s];
        magnitude += shelf->copies * (fabs(cover->profits[s]) + shelf->costs[best]);
        cover->tallies[s][best] += (float)weight;
        const uint16_t *tasks = pattern_tasks(shelf, best);
        for (int k = 0; k < shelf->width && tasks[k] < pool->task_count; k++) taken[tasks[k]] += shelf->copies;
        cover->worker->work += 4 + shelf->count * (2 + shelf->width) / 8;
    }
    keep_if_plan(cover, taken);
    bound -= ROUNDING * magnitude;
    return (Value){bound, bound};
}

/* Drop whatever would by itself lift the bound past the cutoff. The shelves' profits must be those at `padded`. */
static void drop_dear(Cover *cover, double slack) {
    Pool *pool = cover->pool;
    for (int task = 0; task < pool->task_count; task++)
        if (pool->fallback[task] - cover->padded[task] > slack) pool->fallback[task] = INFINITY;
    for (int s = 0; s < pool->shelf_count; s++) {
        Shelf *shelf = &pool->shelves[s];
        int kept = 0;
        for (int pattern = 0; pattern < shelf->count; pattern++) {
            if (cover->profits[s] - pattern_profit(shelf, pattern, cover->padded) > slack) continue;
            cover->tallies[s][kept] = cover->tallies[s][pattern];
            move_pattern(shelf, pattern, kept++);
        }
        cover->worker->work += 2 * shelf->count;
        shelf->count = kept;
    }
}

static void give_to_shelf(Pool *pool, int task, int owner) {
    pool->fallback[task] = INFINITY;
    for (int s = 0; s < pool->shelf_count; s++)
        if (s != owner || pool->shelves[s].copies == 1) sift(&pool->shelves[s], task, s == owner);
}

/* How many of a shelf's patterns hold each task. */
static void count_holders(const Shelf *shelf, int task_count, int *holders) {
    memset(holders, 0, sizeof(int) * (size_t)(task_count + 1));
    for (int k = 0; k < shelf->count * shelf->width; k++) holders[shelf->tasks[k]]++;
}

/* Settle tasks that have one way left, or that a node cannot do without. Returns false on a contradiction. */
static bool propagate(Worker *worker, Pool *pool) {
    Mark mark = worker->top;
    int count = pool->task_count, *holders = TAKE(worker, int, count + 1);
    int *ways = TAKE(worker, int, count), *owner = TAKE(worker, int, count);
    bool *is_needed = TAKE(worker, bool, count), is_possible = true, has_changed = true;
    while (has_changed && is_possible) {
        has_changed = false;
        for (int task = 0; task < count; task++) ways[task] = isfinite(pool->fallback[task]), owner[task] = TO_FALLBACK, is_needed[task] = false;
        for (int s = 0; s < pool->shelf_count; s++) {
            const Shelf *shelf = &pool->shelves[s];
            is_possible &= shelf->count > 0;
            count_holders(shelf, count, holders);
            for (int task = 0; task < count; task++) {
                if (!holders[task]) continue;
                ways[task]++;
                if (!is_needed[task]) owner[task] = s, is_needed[task] = holders[task] == shelf->count;
            }
            worker->work += (shelf->count * shelf->width + count) / 3;
        }
        for (int task = 0; task < count && is_possible; task++) {
            is_possible = ways[task] > 0 && !(is_needed[task] && pool->shelves[owner[task]].copies > 1);
            bool is_only_way = ways[task] == 1 && owner[task] != TO_FALLBACK && pool->shelves[owner[task]].copies == 1;
            if (is_possible && (is_needed[task] ? ways[task] > 1 : is_only_way)) give_to_shelf(pool, task, owner[task]), has_changed = true;
        }
    }
    worker->top = mark;
    return is_possible;
}

/* Branch where the tallies are most in doubt, for the dearest task. Which twin a task takes matters least, so it is
   settled last, by splitting off a twin that holds it. Returns no task if every shelf is down to one pattern. */
static Branching choose(Cover *cover, double total_weight) {
    Worker *worker = cover->worker;
    const Pool *pool = cover->pool;
    Mark mark = worker->top;
    int count = pool->task_count, *holders = TAKE(worker, int, count + 1);
    int *ways = TAKE_ZEROS(worker, int, count);
    double *share = TAKE(worker, double, count + 1), *placed = TAKE_ZEROS(worker, double, count), best_score = -1;
    Branching best = {.task = -1};
    for (int s = 0; s < pool->shelf_count; s++) {
        count_holders(&pool->shelves[s], count, holders);
        for (int task = 0; task < count; task++) ways[task] += holders[task] > 0;
    }
    for (int s = 0; s < pool->shelf_count; s++) {
        const Shelf *shelf = &pool->shelves[s];
        if (shelf->count == 1) continue;
        count_holders(shelf, count, holders);
        memset(share, 0, sizeof(double) * (size_t)(count + 1));
        for (int pattern = 0; pattern < shelf->count; pattern++)
            for (int k = 0; cover->tallies[s][pattern] > 0 && k < shelf->width; k++)
                share[pattern_tasks(shelf, pattern)[k]] += cover->tallies[s][pattern] * shelf->copies / total_weight;
        for (int task = 0; task < count; task++) {
            placed[task] += share[task];
            if (!holders[task] || holders[task] == shelf->count) continue;
            bool is_split = shelf->copies > 1 && ways[task] == 1 && isinf(pool->fallback[task]);
            double doubt = is_split ? 0.5 : greater(lesser(share[task], 1 - share[task]), 1e-3);
            double score = doubt * (fabs(cover->padded[task]) + 1e-9) * (shelf->has_twins && (is_split || shelf->copies == 1) ? TUNE("TWIN", 0.02) : 1);
            if (score > best_score) best_score = score, best = (Branching){task, s, share[task] > TUNE("LIKELY", 0.4), is_split};
        }
        worker->work += shelf->count * shelf->width / 2 + count;
    }
    for (int task = 0; task < count; task++) {
        if (isinf(pool->fallback[task]) || !ways[task] || best.task < 0) continue;
        double score = lesser(placed[task], 1 - placed[task]) * fabs(cover->padded[task]) * TUNE("FALLB", 1.5);
        if (score > best_score) best_score = score, best = (Branching){task, TO_FALLBACK, placed[task] < 0.5, false};
    }
    worker->top = mark;
    return best;
}

static void impose(Worker *worker, Pool *pool, Branching branching, bool is_so) {
    int task = branching.task;
    if (branching.is_split) {
        Shelf *twins = &pool->shelves[branching.shelf], *single = &pool->shelves[pool->shelf_count++];
        *single = copy_shelf(worker, twins);
        single->copies = 1;
        twins->copies--, twins->first_node++;
        give_to_shelf(pool, task, pool->shelf_count - 1);
    } else if (branching.shelf != TO_FALLBACK) {
        if (is_so) give_to_shelf(pool, task, branching.shelf);
        else sift(&pool->shelves[branching.shelf], task, false);
    } else if (is_so) {
        for (int s = 0; s < pool->shelf_count; s++) sift(&pool->shelves[s], task, false);
    } else {
        pool->fallback[task] = INFINITY;
    }
}

long cover_nodes;
/* Changes the pool and the prices, and leaves its scratch memory for the caller to free. */
static bool explore(Worker *worker, const Instance *instance, Pool *pool, double *prices, Goal *goal, int depth) {
    cover_nodes++;
    if (!propagate(worker, pool)) return true;
    int count = pool->task_count, shelves = pool->shelf_count;
    Cover cover = {worker, instance, goal, pool, TAKE(worker, int, shelves), TAKE(worker, double, shelves),
                   TAKE(worker, float *, shelves), TAKE_ZEROS(worker, double, count + 1)};
    for (int s = 0; s < shelves; s++) cover.tallies[s] = TAKE_ZEROS(worker, float, pool->shelves[s].count);
    heed_rival(goal);
    double total_weight, *taken = TAKE(worker, double, count);
    Ascent ascent = {scan_pool, &cover, count, pool->fallback, &goal->cutoff};
    if (ascend(worker, &ascent, (int)(depth ? TUNE("CR", 20) : TUNE("CR0", 100)), prices, &total_weight) > goal->cutoff) return true;
    if (is_spent(worker) || depth == MOST_DEPTH) return false;
    double bound = scan_pool(&cover, prices, 0, taken).bound;
    if (bound > goal->cutoff) return true;
    drop_dear(&cover, goal->cutoff - bound);
    if (is_endgame(worker, pool)) return !propagate(worker, pool) || play_out(worker, instance, pool, cover.padded, cover.profits, bound, goal);
    Branching branching = choose(&cover, total_weight);
    if (branching.task < 0) return true;  /* The one selection left has just been tried. */
    if (!branching.is_split) {
        Mark mark = worker->top;
        Pool first = copy_pool(worker, pool);
        impose(worker, &first, branching, branching.is_likely);
        if (!explore(worker, instance, &first, TAKE_COPY(worker, double, prices, count), goal, depth + 1)) return false;
        worker->top = mark;
        if (bound > goal->cutoff) return true;
    }
    Pool second = copy_pool(worker, pool);
    impose(worker, &second, branching, !branching.is_likely);
    return explore(worker, instance, &second, prices, goal, depth + 1);
}

bool cover(Worker *worker, const Instance *instance, const Pool *pool, const double *prices, Goal *goal) {
    Mark mark = worker->top;
    Pool own = copy_pool(worker, pool);
    bool is_complete = explore(worker, instance, &own, TAKE_COPY(worker, double, prices, pool->task_count), goal, 0);
    worker->top = mark;
    return is_complete;
}
