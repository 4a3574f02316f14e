/* Branches on options until the patterns that are left fit a pool, and then hands over to `cover`. */
#include "branch.h"

#include "ascent.h"
#include "cover.h"
#include "greedy.h"

enum { MOST_DEPTH = 1000, MOST_STACKED_OPTIONS = 4000000, TO_FALLBACK = -1 };

/* One branch. Tasks keep their numbers; a settled task has no options, and its cost as its fallback. */
typedef struct {
    Instance instance;
    Place *settled;  /* In the root's terms, as are the options' origins. */
    double *prices;
    int depth;
    double failed_slack;  /* The slack at which listing a pool last failed. */
} Branch;

typedef struct {
    double bound;
    double *ceilings, *shares;
} Relaxed;

typedef enum { ON_GROUP, ON_OPTION, SPLIT } Kind;
/* Whether the task goes to the group (or TO_FALLBACK), or takes the option; or a twin is split off to hold the option. */
typedef struct { Kind kind; int task, target; bool is_likely; } Branching;

static void report(const Branch *branch, const Place *plan, double cost, Goal *goal) {
    if (!(cost < goal->found_cost)) return;
    note_find(goal, cost);
    for (int task = 0; task < branch->instance.task_count; task++) {
        Place place = plan[task];
        goal->found[task] = place.option == FALLBACK ? branch->settled[task] : (Place){branch->instance.options[place.option].origin, place.node};
    }
}

static Relaxed relax(Worker *worker, Branch *branch, Effort effort, int rounds, Goal *goal) {
    Instance *instance = &branch->instance;
    Relaxed relaxed = {.ceilings = TAKE(worker, double, instance->group_count), .shares = TAKE_ZEROS(worker, double, instance->option_count)};
    Pricing pricing = {worker, instance, effort.pricing_steps, relaxed.shares, NULL, relaxed.ceilings};
    Ascent ascent = {price_all, &pricing, instance->task_count, instance->fallback, &goal->cutoff};
    double total_weight;
    relaxed.bound = ascend(worker, &ascent, rounds, branch->prices, &total_weight);
    if (relaxed.bound > goal->cutoff) return relaxed;
    for (int o = 0; o < instance->option_count; o++) relaxed.shares[o] /= total_weight;
    pricing.plan = TAKE(worker, Place, instance->task_count);
    relaxed.bound = price_all(&pricing, branch->prices, 0, TAKE(worker, double, instance->task_count)).bound;
    mend(worker, instance, NULL, pricing.plan);
    report(branch, pricing.plan, plan_cost(instance, pricing.plan), goal);
    return relaxed;
}

typedef enum { TOO_MANY, CUT_SHORT, COMPLETE } Ending;

static Ending try_pool(Worker *worker, Branch *branch, const Relaxed *relaxed, double slack, Effort effort, Goal *goal) {
    Mark mark = worker->top;
    Pool pool;
    Ending ending = TOO_MANY;
    if (list_pool(worker, &branch->instance, branch->prices, relaxed->ceilings, slack, effort.pool_size, &pool)) {
        Goal within = *goal;
        within.found = TAKE(worker, Place, pool.task_count);
        ending = cover(worker, &branch->instance, &pool, branch->prices, &within) ? COMPLETE : CUT_SHORT;
        report(branch, within.found, within.found_cost, goal);
        goal->cutoff = within.cutoff;
    }
    worker->top = mark;
    return ending;
}

static Branching choose(const Branch *branch, const double *shares) {
    const Instance *instance = &branch->instance;
    Branching best = {.task = -1};
    double best_score = -1;
    for (int task = 0; task < instance->task_count; task++) {
        int first = instance->task_start[task], end = instance->task_start[task + 1];
        if (first == end) continue;
        const Option *options = instance->options;
        double stake = fabs(branch->prices[task]) + 1e-9, placed = 0;
        bool has_fallback = isfinite(instance->fallback[task]);
        bool is_housed = !has_fallback && options[first].group == options[end - 1].group;
        bool is_in_family = !has_fallback && instance->groups[options[first].group].family == instance->groups[options[end - 1].group].family;
        for (int o = first; o < end;) {
            int start = o, group = options[o].group;
            double share = 0;
            for (; o < end && options[o].group == group; o++) share += shares[o];
            placed += share;
            Branching branching = {ON_GROUP, task, group, share > 0.4};
            if (is_housed) branching = (Branching){end - first > 1 ? ON_OPTION : SPLIT, task, start, shares[start] > 0.5};
            double doubt = is_housed ? 0.5 : greater(lesser(share, 1 - share), 1e-3);
            double score = stake * doubt * (is_in_family ? TUNE("TWIN", 0.02) : 1);
            if (score > best_score) best_score = score, best = branching;
        }
        double score = stake * lesser(placed, 1 - placed) * TUNE("FALLB", 1.5);
        if (has_fallback && score > best_score) best_score = score, best = (Branching){ON_GROUP, task, TO_FALLBACK, placed < 0.5};
    }
    return best;
}

static bool is_ruled_in(Branching branching, bool is_so, int option, int group) {
    return branching.kind == SPLIT || ((branching.kind == ON_OPTION ? option : group) == branching.target) == is_so;
}

static void settle(Branch *branch, const Option *option, Group *group) {
    group->held = gram_plus(group->held, option->root, 1);
    branch->instance.fallback[option->task] = branch->prices[option->task] = option->cost;
    branch->settled[option->task] = (Place){option->origin, group->first_node};
}

static Branch copy_branch(Worker *worker, const Branch *parent, int option_room) {
    Branch child = *parent;
    Instance *instance = &child.instance;
    child.depth++;
    child.settled = TAKE_COPY(worker, Place, parent->settled, instance->task_count);
    child.prices = TAKE_COPY(worker, double, parent->prices, instance->task_count);
    instance->fallback = TAKE_COPY(worker, double, instance->fallback, instance->task_count);
    instance->groups = COPY(TAKE(worker, Group, instance->group_count + 1), parent->instance.groups, instance->group_count);
    instance->options = TAKE(worker, Option, option_room);
    instance->option_count = 0;
    return child;
}

static void add_if_it_fits(Instance *instance, Option option, int group) {
    option.group = group;
    if (gram_fits(gram_plus(instance->groups[group].held, option.root, 1))) instance->options[instance->option_count++] = option;
}

/* Make the child on one side of a branching, without what the slack rules out. Returns false if it has no plan. */
static bool make_child(Worker *worker, const Branch *parent, Branching branching, bool is_so, double slack, Branch *child) {
    const Instance *from = &parent->instance;
    *child = copy_branch(worker, parent, from->option_count * (branching.kind == SPLIT ? 2 : 1));
    Instance *to = &child->instance;
    int twins = -1;
    if (branching.kind == SPLIT) {
        Group *rest = &to->groups[from->options[branching.target].group], *single = rest;
        if (!gram_fits(gram_plus(rest->held, from->options[branching.target].root, 1))) return false;
        if (rest->copies > 1) {
            twins = from->options[branching.target].group;
            single = &to->groups[to->group_count++];
            *single = *rest;
            single->copies = 1;
            rest->copies--, rest->first_node++;
        }
        settle(child, &from->options[branching.target], single);
    } else if (!is_ruled_in(branching, is_so, FALLBACK, TO_FALLBACK)) {
        to->fallback[branching.task] = INFINITY;
    }
    for (int task = 0; task < from->task_count; task++) {
        if (branching.kind == SPLIT && task == branching.task) continue;
        int first = to->option_count;
        EACH_TASK_OPTION(o, from, task) {
            Option option = from->options[o];
            if (task == branching.task && !is_ruled_in(branching, is_so, o, option.group)) continue;
            if (option.cost - parent->prices[task] <= slack) add_if_it_fits(to, option, option.group);
        }
        for (int o = first, end = to->option_count; o < end; o++)
            if (to->options[o].group == twins) add_if_it_fits(to, to->options[o], to->group_count - 1);
        if (to->fallback[task] - parent->prices[task] > slack) to->fallback[task] = INFINITY;
        if (isfinite(to->fallback[task]) || to->option_count > first + 1) continue;
        if (to->option_count == first) return false;
        Group *group = &to->groups[to->options[first].group];
        if (group->copies == 1) settle(child, &to->options[--to->option_count], group);
    }
    instance_index(worker, to);
    return true;
}

long branch_nodes;
static bool explore(Worker *worker, Branch *branch, Effort effort, Goal *goal) {
    heed_rival(goal);
    branch_nodes++;
    Relaxed relaxed = relax(worker, branch, effort, branch->depth > 1 ? (int)TUNE("BR", 50) : effort.first_rounds, goal);
    if (relaxed.bound > goal->cutoff) return true;
    if (is_spent(worker) || branch->depth == MOST_DEPTH) return false;
    if ((int64_t)branch->depth * branch->instance.option_count > MOST_STACKED_OPTIONS) return false;
    double slack = goal->cutoff - relaxed.bound;
    branch->failed_slack *= 1.1;
    if (slack < 0.7 * branch->failed_slack) {
        Ending ending = try_pool(worker, branch, &relaxed, slack, effort, goal);
        if (ending != TOO_MANY) return ending == COMPLETE;
        branch->failed_slack = slack;
    }
    Branching branching = choose(branch, relaxed.shares);
    if (branching.task < 0) return true;  /* Every task is settled, and `relax` has reported the plan. */
    for (int side = 0; side < (branching.kind == SPLIT ? 1 : 2) && relaxed.bound <= goal->cutoff; side++) {
        Mark mark = worker->top;
        Branch child;
        bool is_possible = make_child(worker, branch, branching, branching.is_likely != side, goal->cutoff - relaxed.bound, &child);
        if (is_possible && !explore(worker, &child, effort, goal)) return false;
        worker->top = mark;
    }
    return true;
}

static Branch plant(Worker *worker, const Instance *instance, const double *prices) {
    Branch root = {*instance, TAKE(worker, Place, instance->task_count), TAKE_COPY(worker, double, prices, instance->task_count), 1, INFINITY};
    root.instance.groups = TAKE_COPY(worker, Group, instance->groups, instance->group_count);
    root.instance.options = TAKE_COPY(worker, Option, instance->options, instance->option_count);
    for (int o = 0; o < instance->option_count; o++) root.instance.options[o].origin = o;
    for (int task = 0; task < instance->task_count; task++) root.settled[task] = AT_FALLBACK;
    return root;
}

bool search_all(Worker *worker, const Instance *instance, const double *prices, Effort effort, Goal *goal) {
    Mark mark = worker->top;
    Branch root = plant(worker, instance, prices);
    bool is_complete = explore(worker, &root, effort, goal);
    worker->top = mark;
    return is_complete;
}

bool search_likeliest(Worker *worker, const Instance *instance, const double *prices, Effort effort, Goal *goal) {
    Mark mark = worker->top;
    Branch root = plant(worker, instance, prices);
    Relaxed relaxed = relax(worker, &root, effort, effort.first_rounds, goal);
    Ending ending = relaxed.bound > goal->cutoff ? COMPLETE : TOO_MANY;
    double slack = (goal->cutoff - relaxed.bound) * lesser(1, TUNE("NARROW", 4) / instance->node_count);
    for (int tries = 0; tries < 8 && ending == TOO_MANY && !is_spent(worker); tries++, slack *= 0.5)
        ending = try_pool(worker, &root, &relaxed, slack, effort, goal);
    worker->top = mark;
    return ending == COMPLETE;
}
