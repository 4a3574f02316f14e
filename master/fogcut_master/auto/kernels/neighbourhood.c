/* A part is a few nodes that tasks can move between, with their tasks and those at fallbacks that could join them.
   It is cut out under the lock, solved without it, and put back if its nodes still fit. */
#include "neighbourhood.h"

#include "ascent.h"

enum { LEAST_TASKS = 12, MOST_TASKS = 600, MOST_NODES = 128, OUTSIDE = -1 };

typedef struct {
    Instance instance;
    int nodes[MOST_NODES], groups[MOST_NODES];  /* In the whole instance, for each node of the part. */
    int *tasks;
    Place *before;
    double *prices, cost;
} Part;

typedef struct {
    Worker *worker;
    Search *search;
    const double *prices;
    int *node_group;
    int *part_node;  /* By node, and by task: its index in the part, or OUTSIDE. */
    int *part_task;
} Cutter;

static const Option *random_option(Worker *worker, const Instance *instance, int group) {
    int first = instance->group_start[group], count = instance->group_start[group + 1] - first;
    return count ? &instance->options[instance->group_options[first + random_below(worker, count)]] : NULL;
}

/* Another node for some task that could use this one. Of two draws it takes the one that the prices favour. */
static int random_neighbour(Cutter *cutter, int node) {
    const Instance *whole = &cutter->search->instance;
    const Option *option = random_option(cutter->worker, whole, cutter->node_group[node]);
    if (!option) return node;
    Place place = cutter->search->plan[option->task];
    if (place.option != FALLBACK && place.node != node) return place.node;
    int first = whole->task_start[option->task];
    const Group *group = &whole->groups[whole->options[first + random_below(cutter->worker, whole->task_start[option->task + 1] - first)].group];
    return group->first_node + random_below(cutter->worker, group->copies);
}

static void add_task(Cutter *cutter, Part *part, int task) {
    cutter->part_task[task] = part->instance.task_count;
    part->tasks[part->instance.task_count++] = task;
}

/* Add a node, with up to `most` of its tasks and up to `most` of the waiting tasks that gain most from it. */
static void add_node(Cutter *cutter, Part *part, int node, int most) {
    Worker *worker = cutter->worker;
    const Instance *whole = &cutter->search->instance;
    int index = part->instance.node_count++, group = cutter->node_group[node];
    cutter->part_node[node] = index;
    part->nodes[index] = node;
    part->groups[index] = group;
    Group *own = &part->instance.groups[index];
    *own = (Group){index, 1, index, .direction = whole->groups[group].direction};
    Mark mark = worker->top;
    int size = whole->group_start[group + 1] - whole->group_start[group], hosted_count = 0, waiting_count = 0;
    const Option **hosted = TAKE(worker, const Option *, size), **waiting = TAKE(worker, const Option *, size);
    EACH_GROUP_OPTION(o, whole, group) {
        const Option *option = &whole->options[o];
        Place place = cutter->search->plan[option->task];
        if (place.node == node && place.option == o) hosted[hosted_count++] = option;
        if (place.option == FALLBACK && cutter->part_task[option->task] == OUTSIDE) waiting[waiting_count++] = option;
    }
    for (int left = hosted_count, wanted = most; left > 0; left--) {
        const Option *option = hosted[left - 1];
        if (random_below(worker, left) < wanted) add_task(cutter, part, option->task), wanted--;
        else own->held = gram_plus(own->held, option->root, 1);
    }
    int wanted = hosted_count < most ? hosted_count + 2 : most;
    for (; wanted > 0 && waiting_count > 0; wanted--) {
        int a = random_below(worker, waiting_count), b = random_below(worker, waiting_count);
        int task_a = waiting[a]->task, task_b = waiting[b]->task;
        int pick = whole->fallback[task_a] - cutter->prices[task_a] > whole->fallback[task_b] - cutter->prices[task_b] ? a : b;
        if (cutter->part_task[waiting[pick]->task] == OUTSIDE) add_task(cutter, part, waiting[pick]->task);
        waiting[pick] = waiting[--waiting_count];
    }
    worker->top = mark;
    worker->work += size;
}

static void list_options(Cutter *cutter, Part *part) {
    Worker *worker = cutter->worker;
    const Instance *whole = &cutter->search->instance;
    Instance *instance = &part->instance;
    int *next = TAKE_ZEROS(worker, int, instance->task_count + 1);
    for (int node = 0; node < instance->node_count; node++)
        EACH_GROUP_OPTION(o, whole, part->groups[node])
            if (cutter->part_task[whole->options[o].task] != OUTSIDE) next[cutter->part_task[whole->options[o].task] + 1]++;
    for (int task = 0; task < instance->task_count; task++) next[task + 1] += next[task];
    instance->options = TAKE(worker, Option, instance->option_count = next[instance->task_count]);
    for (int node = 0; node < instance->node_count; node++)
        EACH_GROUP_OPTION(o, whole, part->groups[node]) {
            const Option *option = &whole->options[o];
            int task = cutter->part_task[option->task];
            if (task != OUTSIDE) instance->options[next[task]++] = (Option){task, node, o, option->cost, option->root};
        }
    instance_index(worker, instance);
}

static Part cut_out(Cutter *cutter, int task_goal) {
    Worker *worker = cutter->worker;
    const Instance *whole = &cutter->search->instance;
    int most = task_goal / 5 + 6;
    Part part = {.instance.groups = TAKE(worker, Group, MOST_NODES), .tasks = TAKE(worker, int, task_goal + 2 * most + 2)};
    Instance *instance = &part.instance;
    add_node(cutter, &part, random_below(worker, whole->node_count), most);
    for (int tries = 0; tries < 10 * task_goal && instance->task_count < task_goal && instance->node_count < MOST_NODES; tries++) {
        int a = random_below(worker, instance->node_count), b = random_below(worker, instance->node_count);
        int node = random_neighbour(cutter, part.nodes[TUNE("COMPACT", 1) && b < a ? b : a]);
        if (cutter->part_node[node] == OUTSIDE) add_node(cutter, &part, node, most);
    }
    instance->group_count = instance->node_count;
    instance->fallback = TAKE(worker, double, instance->task_count);
    part.before = TAKE(worker, Place, instance->task_count);
    part.prices = TAKE(worker, double, instance->task_count);
    for (int k = 0; k < instance->task_count; k++) {
        int task = part.tasks[k];
        instance->fallback[k] = whole->fallback[task];
        part.prices[k] = cutter->prices[task];
        part.before[k] = cutter->search->plan[task];
        part.cost += option_cost(whole, task, part.before[k].option);
    }
    list_options(cutter, &part);
    for (int k = 0; k < instance->task_count; k++) cutter->part_task[part.tasks[k]] = OUTSIDE;
    for (int k = 0; k < instance->node_count; k++) cutter->part_node[part.nodes[k]] = OUTSIDE;
    return part;
}

static bool node_fits(const Search *search, int group, int node) {
    const Instance *whole = &search->instance;
    Gram gram = {0};
    EACH_GROUP_OPTION(o, whole, group) {
        const Option *option = &whole->options[o];
        Place place = search->plan[option->task];
        if (place.node == node && place.option == o) gram = gram_plus(gram, option->root, 1);
    }
    return gram_fits(gram);
}

/* The other thread may have changed the plan meanwhile, so the change is weighed and tested afresh. */
static bool put_back(Search *search, Part *part, const Place *found) {
    double rise = 0;
    for (int k = 0; k < part->instance.task_count; k++) {
        Place *place = &search->plan[part->tasks[k]];
        part->before[k] = *place;
        *place = found[k].option == FALLBACK ? AT_FALLBACK : (Place){part->instance.options[found[k].option].origin, part->nodes[found[k].node]};
        rise += option_cost(&search->instance, part->tasks[k], place->option) - option_cost(&search->instance, part->tasks[k], part->before[k].option);
    }
    bool is_kept = rise < 0;
    for (int k = 0; k < part->instance.node_count && is_kept; k++) is_kept = node_fits(search, part->groups[k], part->nodes[k]);
    for (int k = 0; k < part->instance.task_count && !is_kept; k++) search->plan[part->tasks[k]] = part->before[k];
    if (is_kept) search->cost = plan_cost(&search->instance, search->plan);
    return is_kept;
}

static int *all_outside(Worker *worker, int count) { return memset(TAKE(worker, int, count), OUTSIDE, sizeof(int) * (size_t)count); }

void re_solve_parts(Worker *worker, Search *search, const double *prices, Effort effort, double least_gain, Reach *reach) {
    const Instance *whole = &search->instance;
    Mark mark = worker->top;
    Cutter cutter = {worker, search, prices, TAKE(worker, int, whole->node_count), all_outside(worker, whole->node_count), all_outside(worker, whole->task_count)};
    for (int g = 0; g < whole->group_count; g++) EACH_NODE(node, &whole->groups[g]) cutter.node_group[node] = g;
    int64_t work_limit = worker->work_limit;
    while (whole->node_count && !spend(worker, 1000)) {
        Mark step = worker->top;
        pthread_mutex_lock(&search->lock);
        Part part = cut_out(&cutter, (int)reach->task_count);
        pthread_mutex_unlock(&search->lock);
        Goal goal = {part.cost - least_gain, least_gain, NULL, part.cost, TAKE(worker, Place, part.instance.task_count)};
        worker->work_limit = worker->work + (int64_t)reach->step_work;
        bool has_ended = search_likeliest(worker, &part.instance, part.prices, effort, &goal);
        worker->work_limit = work_limit;
        if (goal.found_cost < part.cost - 0.5 * least_gain) {
            pthread_mutex_lock(&search->lock);
            reach->gains += put_back(search, &part, goal.found);
            pthread_mutex_unlock(&search->lock);
        }
        reach->tries++;
        double most = lesser(MOST_TASKS, 2 * whole->task_count);
        reach->task_count = greater(LEAST_TASKS, lesser(most, reach->task_count * (has_ended ? TUNE("GROW", 1.01) : TUNE("SHRINK", 0.96))));
        worker->top = step;
    }
    worker->top = mark;
}
