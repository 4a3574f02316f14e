/* What Python calls. fogcut_master/auto/library.py declares the same signatures. */
#include "search.h"

#include <stdlib.h>

#include "anneal.h"
#include "ascent.h"
#include "greedy.h"
#include "knapsack.h"
#include "neighbourhood.h"
#include "pooled.h"
#include "regions.h"
#include "spectral.h"

/* The limits on one call. `work_done` is written back. */
typedef struct { double seconds; int64_t work; uint64_t seed; int64_t pricing_steps, pool_size, work_done; } Limits;

static Worker start_work(Search *search, const Limits *limits) {
    return (Worker){.random_state = scramble(limits->seed), .work_limit = limits->work, .deadline_s = now_s() + limits->seconds, .stop = &search->stop};
}

static void end_work(Worker *worker, Limits *limits) {
    limits->work_done = worker->work;
    worker_release(worker);
}

static Effort effort_of(const Limits *limits, int first_rounds) { return (Effort){limits->pricing_steps, (int)limits->pool_size, first_rounds}; }

static Vector mean_direction(const Instance *instance, int group) {
    Gram gram = {0};
    for (int k = instance->group_start[group]; k < instance->group_start[group + 1]; k++)
        gram = gram_plus(gram, instance->options[instance->group_options[k]].root, 1);
    Vector direction = scaled((Vector){sqrt(gram.uu), sqrt(gram.dd), sqrt(gram.cc)}, 1 / sqrt(gram.uu + gram.dd + gram.cc + 1e-300));
    if (!(dot(direction, direction) > 0.5)) return (Vector){1, 0, 0};
    for (int turn = 0; turn < 4; turn++) direction = gram_turn(gram, direction);
    return direction;
}

/* Options must come in order of task and then of group. The arrays are copied. */
EXPORT Search *search_open(int task_count, int group_count, int option_count, const int32_t *tasks, const int32_t *groups,
                           const double *costs, const Vector *roots, const double *fallback, const int32_t *copies) {
    Search *search = calloc(1, sizeof(Search));
    if (!search) return NULL;
    Worker *owner = &search->owner;
    owner->stop = &search->stop;
    Instance *instance = &search->instance;
    *instance = (Instance){task_count, group_count, option_count, .options = TAKE(owner, Option, option_count),
                           .groups = TAKE(owner, Group, group_count), .fallback = TAKE_COPY(owner, double, fallback, task_count)};
    for (int o = 0; o < option_count; o++) instance->options[o] = (Option){tasks[o], groups[o], o, costs[o], roots[o]};
    instance_index(owner, instance);
    for (int g = 0; g < group_count; instance->node_count += copies[g++])
        instance->groups[g] = (Group){instance->node_count, copies[g], g, .direction = mean_direction(instance, g)};
    search->plan = TAKE(owner, Place, task_count);
    for (int task = 0; task < task_count; task++) search->plan[task] = AT_FALLBACK;
    search->cost = plan_cost(instance, search->plan);
    pthread_mutex_init(&search->lock, NULL);
    return search;
}

EXPORT void search_close(Search *search) {
    pthread_mutex_destroy(&search->lock);
    worker_release(&search->owner);
    free(search);
}

EXPORT void search_stop(Search *search, int is_stopped) { search->stop = is_stopped; }
EXPORT double search_cost(Search *search) { return search->cost; }

EXPORT double search_bound(Search *search) { return search->bound; }

void raise_bound(Search *search, double bound) {
    pthread_mutex_lock(&search->lock);
    if (bound > search->bound) search->bound = bound;
    pthread_mutex_unlock(&search->lock);
}

void offer(Search *search, const Place *plan) {
    double cost = plan_cost(&search->instance, plan);
    pthread_mutex_lock(&search->lock);
    if (cost <= search->cost) {
        COPY(search->plan, plan, search->instance.task_count);
        search->cost = cost;
    }
    pthread_mutex_unlock(&search->lock);
}

EXPORT void read_plan(Search *search, Place *plan) {
    pthread_mutex_lock(&search->lock);
    COPY(plan, search->plan, search->instance.task_count);
    pthread_mutex_unlock(&search->lock);
}

/* Mends `plan` in place, and offers it. */
EXPORT void search_mend(Search *search, Limits *limits, const Vector *tolls, Place *plan) {
    Worker worker = start_work(search, limits);
    mend(&worker, &search->instance, tolls, plan);
    offer(search, plan);
    end_work(&worker, limits);
}

EXPORT double search_tolls(Search *search, Limits *limits, int rounds, Vector *tolls, double *prices) {
    Worker worker = start_work(search, limits);
    double bound = spectral_bound(&worker, &search->instance, rounds, tolls, prices);
    end_work(&worker, limits);
    return bound;
}

/* Improves `prices` in place. Returns the best bound that it met. */
EXPORT double search_prices(Search *search, Limits *limits, int rounds, double first_step, double last_step, double *prices) {
    Worker worker = start_work(search, limits);
    Instance instance = search->instance;
    instance.groups = TAKE_COPY(&worker, Group, instance.groups, instance.group_count);
    Pricing pricing = {&worker, &instance, limits->pricing_steps, .plan = TAKE(&worker, Place, instance.task_count)};
    Value value = glide(&pricing, rounds, first_step, last_step, prices);
    if (!is_spent(&worker)) {
        mend(&worker, &instance, NULL, pricing.plan);
        offer(search, pricing.plan);
    }
    end_work(&worker, limits);
    return value.bound;
}

/* Returns the cost of the plan that it reached. */
EXPORT double search_anneal(Search *search, Limits *limits, const Vector *tolls, const double *prices, double heat) {
    Worker worker = start_work(search, limits);
    Place *plan = TAKE(&worker, Place, search->instance.task_count);
    read_plan(search, plan);
    worker.work_limit = INT64_MAX;
    anneal(&worker, &search->instance, tolls, prices, heat, limits->work, plan);
    offer(search, plan);
    double cost = plan_cost(&search->instance, plan);
    end_work(&worker, limits);
    return cost;
}

EXPORT void search_parts(Search *search, Limits *limits, const double *prices, double least_gain, Reach *reach) {
    Worker worker = start_work(search, limits);
    re_solve_parts(&worker, search, prices, effort_of(limits, TUNE("LR", 40)), least_gain, reach);
    end_work(&worker, limits);
}

EXPORT double search_regions(Search *search, Limits *limits, const double *prices, int task_goal, int rounds, int64_t region_work) {
    Worker worker = start_work(search, limits);
    double ended = bound_by_regions(&worker, search, prices, effort_of(limits, TUNE("RR", 10)), (Regioning){task_goal, rounds, region_work});
    end_work(&worker, limits);
    return ended;
}

extern long cover_nodes, branch_nodes;
/* Look for a plan within the cutoff. Returns a cost that no plan is under, or minus infinity if cut short. */
EXPORT double search_prove(Search *search, Limits *limits, const double *prices, const Vector *tolls, double cutoff, double least_gain) {
    Worker worker = start_work(search, limits);
    Goal goal = {cutoff, least_gain, &search->cost, INFINITY, TAKE(&worker, Place, search->instance.task_count)};
    cover_nodes = branch_nodes = 0;
    bool is_complete = tolls ? search_pooled(&worker, &search->instance, tolls, effort_of(limits, 1), &goal)
                             : search_all(&worker, &search->instance, prices, effort_of(limits, TUNE("BR0", 100)), &goal);
    if (TUNE("V", 0)) printf("   branch %ld cover %ld\n", branch_nodes, cover_nodes), fflush(stdout);
    if (isfinite(goal.found_cost)) offer(search, goal.found);
    end_work(&worker, limits);
    return is_complete ? goal.cutoff : -INFINITY;
}
