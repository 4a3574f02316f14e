/* A move sends a task to another place, and may push a task out of the node that it enters. Each node charges for
   overload at its own rate, which rises while it is overloaded and falls while it is not. */
#include "anneal.h"

#include "greedy.h"
#include "spectral.h"

enum { WORK_PER_MOVE = 10, LEAST_ROUNDS = 400, NOISES = 1024 };

typedef struct {
    Gram gram;
    double overload, rate, least_rate;
    int *tasks, count;
} Host;

typedef struct {
    Worker *worker;
    const Instance *instance;
    Host *hosts;
    Place *plan;
    int *slots;  /* Each task's position in its host's list. */
    int *choice_start, *choices;  /* By task: the options, and perhaps FALLBACK, that are worth trying. */
    int *movers, mover_count;
    double cost;
    int overloaded;
} Annealing;

/* A node as a move would leave it. */
typedef struct { int node; Gram gram; double overload; } Change;

static inline double overload_of(Gram gram) { return gram_fits(gram) ? 0 : greater(gram_load(gram) - 1, 0) + TUNE("OVER0", 1e-3); }

static void enter(Annealing *state, int task, Place place) {
    state->plan[task] = place;
    if (place.option == FALLBACK) return;
    Host *host = &state->hosts[place.node];
    host->tasks[state->slots[task] = host->count++] = task;
}

static void relocate(Annealing *state, int task, Place place) {
    if (state->plan[task].option != FALLBACK) {
        Host *host = &state->hosts[state->plan[task].node];
        int last = host->tasks[--host->count];
        host->tasks[state->slots[last] = state->slots[task]] = last;
    }
    enter(state, task, place);
}

static inline Place random_place(Annealing *state, int task, uint64_t bits) {
    int first = state->choice_start[task];
    int option = state->choices[first + (int)((bits & 0xffff) * (uint64_t)(state->choice_start[task + 1] - first) >> 16)];
    if (option == FALLBACK) return AT_FALLBACK;
    const Group *group = &state->instance->groups[state->instance->options[option].group];
    return (Place){option, group->first_node + (int)((bits >> 16 & 0xffff) * (uint64_t)group->copies >> 16)};
}

/* The task's place on the node that `vacated` names, if it has one; else `otherwise`. */
static inline Place place_like(const Instance *instance, int task, Place vacated, bool takes_second, Place otherwise) {
    int group = instance->options[vacated.option].group, low = instance->task_start[task], end = instance->task_start[task + 1];
    for (int span = end - low; span > 1; span -= span / 2) low += instance->options[low + span / 2 - 1].group < group ? span / 2 : 0;
    if (instance->options[low].group != group) return otherwise;
    return (Place){low + (takes_second && low + 1 < end && instance->options[low + 1].group == group), vacated.node};
}

static inline int shift(const Annealing *state, Change *changes, int count, Place place, double sign) {
    if (place.option == FALLBACK) return count;
    int k = 0;
    while (k < count && changes[k].node != place.node) k++;
    changes[k].gram = gram_plus(k < count ? changes[k].gram : state->hosts[place.node].gram, state->instance->options[place.option].root, sign);
    changes[k].node = place.node;
    return count + (k == count);
}

static inline double charge(const Annealing *state, Place place) {
    return place.option == FALLBACK ? 0 : state->hosts[place.node].rate * state->hosts[place.node].overload;
}

static inline void try_move(Annealing *state, double allowance) {
    const Instance *instance = state->instance;
    uint64_t bits = random_bits(state->worker), more = random_bits(state->worker);
    int task = state->movers[(bits >> 32) * (uint64_t)state->mover_count >> 32], pushed = -1;
    Place from = state->plan[task], to = random_place(state, task, bits), pushed_from = AT_FALLBACK, pushed_to = AT_FALLBACK;
    if (to.option == from.option && to.node == from.node) return;
    double rise = option_cost(instance, task, to.option) - option_cost(instance, task, from.option);
    if (to.option != FALLBACK && to.node != from.node && state->hosts[to.node].count && (more >> 48 & 7)) {
        const Host *host = &state->hosts[to.node];
        pushed = host->tasks[(more >> 32 & 0xffff) * (uint64_t)host->count >> 16];
        pushed_from = state->plan[pushed];
        pushed_to = random_place(state, pushed, more);
        if (from.option != FALLBACK && (more >> 51 & 3)) pushed_to = place_like(instance, pushed, from, more >> 53 & 1, pushed_to);
        rise += option_cost(instance, pushed, pushed_to.option) - option_cost(instance, pushed, pushed_from.option);
    }
    allowance += charge(state, from) + (to.node != from.node ? charge(state, to) : 0) - rise;
    if (pushed_to.node != from.node && pushed_to.node != to.node) allowance += charge(state, pushed_to);
    if (allowance < 0) return;
    Change changes[3];
    int count = shift(state, changes, 0, to, 1);
    count = shift(state, changes, count, pushed_from, -1);
    count = shift(state, changes, count, pushed_to, 1);
    count = shift(state, changes, count, from, -1);
    for (int k = 0; k < count; k++) {
        changes[k].overload = overload_of(changes[k].gram);
        allowance -= state->hosts[changes[k].node].rate * changes[k].overload;
        if (allowance < 0) return;
    }
    for (int k = 0; k < count; k++) {
        Host *host = &state->hosts[changes[k].node];
        state->overloaded += (changes[k].overload > 0) - (host->overload > 0);
        host->gram = changes[k].gram;
        host->overload = changes[k].overload;
    }
    state->cost += rise;
    relocate(state, task, to);
    if (pushed >= 0) relocate(state, pushed, pushed_to);
}

/* The mean toll of the tasks that the plan puts on nodes, or of all options' costs if tolls are nil. */
static double typical_toll(const Instance *instance, const Vector *tolls, const Place *plan) {
    double tolls_paid = 0;
    for (int task = 0; task < instance->task_count; task++) {
        if (plan[task].option == FALLBACK) continue;
        const Option *option = &instance->options[plan[task].option];
        tolls_paid += tolled_cost(option, tolls) - option->cost;
    }
    return greater(tolls_paid, 0.2 * plan_cost(instance, plan)) / instance->task_count;
}

static void list_choices(Annealing *state, const Vector *tolls, const double *prices, double reach) {
    const Instance *instance = state->instance;
    state->choice_start = TAKE_ZEROS(state->worker, int, instance->task_count + 1);
    state->choices = TAKE(state->worker, int, instance->option_count + instance->task_count);
    state->movers = TAKE(state->worker, int, instance->task_count);
    for (int task = 0, count = 0; task < instance->task_count; task++) {
        int present = state->plan[task].option;
        EACH_TASK_OPTION(o, instance, task)
            if (o == present || tolled_cost(&instance->options[o], tolls) <= prices[task] + reach) state->choices[count++] = o;
        if (present == FALLBACK || instance->fallback[task] <= prices[task] + reach) state->choices[count++] = FALLBACK;
        state->choice_start[task + 1] = count;
        if (present != FALLBACK || count > state->choice_start[task] + 1) state->movers[state->mover_count++] = task;
    }
}

static void open_hosts(Annealing *state, const Vector *tolls, double toll) {
    const Instance *instance = state->instance;
    Gram *grams = plan_grams(state->worker, instance, state->plan);
    state->hosts = TAKE(state->worker, Host, instance->node_count);
    state->slots = TAKE(state->worker, int, instance->task_count);
    for (int g = 0; g < instance->group_count; g++) {
        double rate = greater(dot(tolls[g], tolls[g]), toll) * TUNE("RATE", 1.0);
        int room = instance->group_start[g + 1] - instance->group_start[g] + 1;
        EACH_NODE(node, &instance->groups[g]) state->hosts[node] = (Host){grams[node], 0, 2 * rate, rate, TAKE(state->worker, int, room), 0};
    }
    for (int task = 0; task < instance->task_count; task++) enter(state, task, state->plan[task]);
}

void anneal(Worker *worker, const Instance *instance, const Vector *tolls, const double *prices, double heat, int64_t work, Place *plan) {
    Mark mark = worker->top;
    int count = instance->task_count;
    Annealing state = {worker, instance, .plan = TAKE_COPY(worker, Place, plan, count), .cost = plan_cost(instance, plan)};
    double toll = typical_toll(instance, tolls, plan), best_cost = state.cost, noise[NOISES];
    list_choices(&state, tolls, prices, TUNE("REACH", 1.0) * toll);
    open_hosts(&state, tolls, toll);
    for (int k = 0; k < NOISES; k++) noise[k] = -log((k + 0.5) / NOISES);
    int64_t rounds = (int64_t)TUNE("ROUNDS", 2000), moves = work / WORK_PER_MOVE / rounds + 1;
    for (int64_t round = 0; round < rounds && state.mover_count; round++) {
        double progress = (double)round / (double)rounds;
        double temperature = toll * heat * pow(TUNE("COOL", 0.1), progress);
        for (int64_t move = 0; move < moves && !spend(worker, WORK_PER_MOVE); move++) {
            try_move(&state, temperature * noise[worker->random_state >> 54]);
            if (!state.overloaded && state.cost < best_cost - 1e-9 * toll) best_cost = state.cost, COPY(plan, state.plan, count);
        }
        if (is_spent(worker)) break;
        /* The share of the time that a node should spend overloaded. */
        double tolerated = TUNE("TOL", 0.5) * lesser(1, (1 - progress) * TUNE("TOLEND", 2)), pace = TUNE("PACE", 0.05);
        for (Host *host = state.hosts; host < state.hosts + instance->node_count; host++)
            host->rate = greater(host->least_rate, host->rate * (1 + pace * ((host->overload > 0) - tolerated)));
    }
    mend(worker, instance, NULL, state.plan);
    if (plan_cost(instance, state.plan) < best_cost) COPY(plan, state.plan, count);
    worker->top = mark;
}
