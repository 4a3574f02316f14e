/* There are two moves. A push sends a task to another place, and may push a task out of the node that it enters.
   An exchange trades several tasks between two nodes and the fallbacks. Each node charges for overload at its own
   rate, which rises while it is overloaded and falls while it is not. */
#include "anneal.h"

#include "exchange.h"
#include "greedy.h"
#include "spectral.h"

enum { WORK_PER_PUSH = 12, LEAST_ROUNDS = 60, MOST_ROUNDS = 2000, WORK_PER_TASK_AND_ROUND = 20, NOISE_BITS = 8 };

typedef struct {
    Hosting hosting;
    int *choice_start, *choices;  /* By task: the options, and perhaps FALLBACK, that are worth trying. */
    int *movers, mover_count;     /* Tasks with somewhere to go. */
    int *waverers, waverer_count; /* Tasks to which a node and the fallback are nearly the same. */
    bool *wavers;
} Annealing;

static inline int pick(uint64_t bits, int count) { return (int)((bits & 0xffff) * (uint64_t)count >> 16); }

static inline Place random_place(const Annealing *state, int task, uint64_t bits) {
    const Instance *instance = state->hosting.instance;
    int first = state->choice_start[task], option = state->choices[first + pick(bits, state->choice_start[task + 1] - first)];
    if (option == FALLBACK) return AT_FALLBACK;
    const Group *group = &instance->groups[instance->options[option].group];
    return (Place){option, group->first_node + pick(bits >> 16, group->copies)};
}

/* The task's place on the node of `other`, or AT_FALLBACK if it has none there. */
static inline Place place_beside(const Hosting *hosting, int task, Place other, bool takes_heavier) {
    const Option *options = hosting->instance->options;
    int option = option_in(hosting->instance, task, options[other.option].group);
    if (option == FALLBACK) return AT_FALLBACK;
    Vector along = hosting->hosts[other.node].along;
    if (has_second_variant(hosting->instance, option)) option += (dot(options[option + 1].root, along) < dot(options[option].root, along)) != takes_heavier;
    return (Place){option, other.node};
}

static void push(Annealing *state, Step first, double allowance) {
    Hosting *hosting = &state->hosting;
    uint64_t bits = random_bits(hosting->worker);
    Place from = hosting->plan[first.task];
    Step steps[2] = {first};
    int count = 1;
    if (first.to.option != FALLBACK && first.to.node != from.node && hosting->hosts[first.to.node].count && (bits >> 48 & 7)) {
        const Host *host = &hosting->hosts[first.to.node];
        int pushed = host->tasks[pick(bits >> 32, host->count)];
        Place to = from.option != FALLBACK && (bits >> 51 & 3) ? place_beside(hosting, pushed, from, !(bits >> 53 & 7)) : AT_FALLBACK;
        steps[count++] = (Step){pushed, to.option == FALLBACK ? random_place(state, pushed, bits) : to};
    }
    try_steps(hosting, steps, count, allowance);
}

/* Add steps for up to `most` tasks of a node, to the other node or to their fallbacks. */
static int offer_tasks(Annealing *state, Place own, Place other, int most, Step *steps, int count) {
    Hosting *hosting = &state->hosting;
    const Host *host = &hosting->hosts[own.node];
    uint64_t bits = random_bits(hosting->worker);
    for (int k = 0, slot = pick(bits >> 48, host->count); k < most && k < host->count; k++, bits >>= 4, slot = slot + 1 < host->count ? slot + 1 : 0) {
        int task = host->tasks[slot];
        Place to = state->wavers[task] && bits & 1 ? AT_FALLBACK : place_beside(hosting, task, other, !(bits & 14));
        if (to.option != FALLBACK || state->wavers[task]) steps[count++] = (Step){task, to};
    }
    return count;
}

static void exchange(Annealing *state, Place here, Place there, double allowance) {
    Hosting *hosting = &state->hosting;
    Step steps[MOST_STEPS];
    int count = 0;
    for (int tries = 0; tries < TUNE("WT", 4) && count < 2 && state->waverer_count; tries++) {
        int task = state->waverers[random_below(hosting->worker, state->waverer_count)];
        if (hosting->plan[task].option != FALLBACK || (count && steps[0].task == task)) continue;
        steps[count] = (Step){task, place_beside(hosting, task, tries & 1 ? here : there, false)};
        count += steps[count].to.option != FALLBACK;
    }
    /* One task stays, or two twins could trade all their tasks and call it a move. */
    int most = (MOST_STEPS - count) / 2, staying = hosting->hosts[here.node].count - 1;
    count = offer_tasks(state, here, there, staying < most ? staying : most, steps, count);
    count = offer_tasks(state, there, here, MOST_STEPS - count, steps, count);
    try_steps(hosting, steps, keep_best_steps(hosting, (int[]){here.node, there.node}, steps, count), allowance);
}

static void try_move(Annealing *state, double allowance) {
    Hosting *hosting = &state->hosting;
    uint64_t bits = random_bits(hosting->worker);
    int task = state->movers[random_below(hosting->worker, state->mover_count)];
    Place from = hosting->plan[task], to = random_place(state, task, bits);
    if (to.option == from.option && to.node == from.node) return;
    bool joins_two_nodes = from.option != FALLBACK && to.option != FALLBACK && to.node != from.node;
    if (joins_two_nodes && (bits >> 32 & 15) < TUNE("EX", 4)) exchange(state, from, to, allowance);
    else push(state, (Step){task, to}, allowance);
}

/* The mean toll that the plan's tasks pay, or a share of their mean cost if that is more. */
static double typical_toll(const Instance *instance, const Vector *tolls, const Place *plan) {
    double paid = 0;
    for (int task = 0; task < instance->task_count; task++)
        if (plan[task].option != FALLBACK) paid += square(dot(instance->options[plan[task].option].root, tolls[instance->options[plan[task].option].group]));
    return greater(paid, 0.2 * plan_cost(instance, plan)) / instance->task_count;
}

static void list_choices(Annealing *state, const Vector *tolls, const double *prices, double toll) {
    Worker *worker = state->hosting.worker;
    const Instance *instance = state->hosting.instance;
    state->choice_start = TAKE_ZEROS(worker, int, instance->task_count + 1);
    state->choices = TAKE(worker, int, instance->option_count + instance->task_count);
    state->movers = TAKE(worker, int, instance->task_count);
    state->waverers = TAKE(worker, int, instance->task_count);
    state->wavers = TAKE(worker, bool, instance->task_count);
    for (int task = 0, count = 0; task < instance->task_count; task++) {
        int present = state->hosting.plan[task].option;
        double least = INFINITY, most = prices[task] + TUNE("REACH", 0.5) * toll;
        EACH_TASK_OPTION(o, instance, task) {
            double cost = tolled_cost(&instance->options[o], tolls);
            least = lesser(least, cost);
            if (o == present || cost <= most) state->choices[count++] = o;
        }
        if (present == FALLBACK || instance->fallback[task] <= most) state->choices[count++] = FALLBACK;
        state->choice_start[task + 1] = count;
        if (present != FALLBACK || count > state->choice_start[task] + 1) state->movers[state->mover_count++] = task;
        state->wavers[task] = fabs(instance->fallback[task] - least) <= TUNE("WAV", 0.1) * toll;
        if (state->wavers[task]) state->waverers[state->waverer_count++] = task;
    }
}

static void open_hosts(Hosting *hosting, const Vector *tolls, double toll) {
    Worker *worker = hosting->worker;
    const Instance *instance = hosting->instance;
    Gram *grams = plan_grams(worker, instance, hosting->plan);
    hosting->hosts = TAKE(worker, Host, instance->node_count);
    hosting->slots = TAKE(worker, int, instance->task_count);
    for (int g = 0; g < instance->group_count; g++) {
        double own = dot(tolls[g], tolls[g]), rate = greater(own, toll) * TUNE("RATE", 1.0);
        Vector along = own > 1e-3 * toll ? scaled(tolls[g], 1 / sqrt(own)) : instance->groups[g].direction;
        Vector across = {1 - along.up * along.up, -along.up * along.down, -along.up * along.cpu};
        across = scaled(across, 1 / sqrt(dot(across, across) + 1e-9));
        int room = instance->group_start[g + 1] - instance->group_start[g];
        EACH_NODE(node, &instance->groups[g]) hosting->hosts[node] = (Host){grams[node], 0, 2 * rate, rate, along, across, TAKE(worker, int, room), 0};
    }
    for (int task = 0; task < instance->task_count; task++) enter(hosting, task, hosting->plan[task]);
}

/* Steer each rate so that its node is overloaded for about the tolerated share of the time. */
static void adjust_rates(Hosting *hosting, double tolerated, double pace) {
    for (Host *host = hosting->hosts; host < hosting->hosts + hosting->instance->node_count; host++)
        host->rate = greater(host->least_rate, host->rate * (1 + pace * ((host->overload > 0) - tolerated)));
}

void anneal(Worker *worker, const Instance *instance, const Vector *tolls, const double *prices, double heat, int64_t work, Place *plan) {
    Mark mark = worker->top;
    int count = instance->task_count;
    Annealing state = {{worker, instance, .plan = TAKE_COPY(worker, Place, plan, count), .cost = plan_cost(instance, plan)}};
    Hosting *hosting = &state.hosting;
    double toll = typical_toll(instance, tolls, plan), best_cost = hosting->cost, noise[1 << NOISE_BITS];
    list_choices(&state, tolls, prices, toll);
    open_hosts(hosting, tolls, toll);
    for (int k = 0; k < 1 << NOISE_BITS; k++) noise[k] = -log((k + 0.5) / (1 << NOISE_BITS));
    double rounds = ceil(greater(LEAST_ROUNDS, lesser(MOST_ROUNDS, (double)work / count / WORK_PER_TASK_AND_ROUND)));
    for (int round = 0; round < rounds && state.mover_count && !spend(worker, instance->node_count); round++) {
        double progress = round / rounds, temperature = toll * heat * pow(TUNE("COOL", 0.1), progress);
        for (int64_t end = worker->work + (int64_t)((double)work / rounds); worker->work < end && !spend(worker, WORK_PER_PUSH);) {
            try_move(&state, temperature * noise[random_bits(worker) >> (64 - NOISE_BITS)]);
            if (!hosting->overloaded && hosting->cost < best_cost - 1e-9 * toll) best_cost = hosting->cost, COPY(plan, hosting->plan, count);
        }
        adjust_rates(hosting, TUNE("TOL", 0.3) * lesser(1, (1 - progress) * TUNE("TOLEND", 1.5)), lesser(0.3, TUNE("PACE", 100) / rounds));
    }
    mend(worker, instance, NULL, hosting->plan);
    if (plan_cost(instance, hosting->plan) < best_cost) COPY(plan, hosting->plan, count);
    worker->top = mark;
}
