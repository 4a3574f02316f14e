#include "part.h"

enum { OUTSIDE = -1, SEED_DRAWS = 8 };

static int *all_outside(Worker *worker, int count) {
    return memset(TAKE(worker, int, count), OUTSIDE, sizeof(int) * (size_t)count);
}

Cutter open_cutter(Worker *worker, Search *search, const double *prices) {
    const Instance *whole = &search->instance;
    Cutter cutter = {worker,
                     search,
                     prices,
                     TAKE(worker, int, whole->node_count),
                     all_outside(worker, whole->node_count),
                     all_outside(worker, whole->task_count)};
    for (int g = 0; g < whole->group_count; g++)
        EACH_NODE(node, &whole->groups[g]) cutter.node_group[node] = g;
    return cutter;
}

static const Option *random_option(Worker *worker, const Instance *instance, int group) {
    int first = instance->group_start[group], count = instance->group_start[group + 1] - first;
    return count ? &instance->options[instance->group_options[first + random_below(worker, count)]] : NULL;
}

/* The node of some task that could use this one, or else another node that it could use. */
static int random_neighbour(Cutter *cutter, int node) {
    const Instance *whole = &cutter->search->instance;
    const Option *option = random_option(cutter->worker, whole, cutter->node_group[node]);
    if (!option) return node;
    Place place = cutter->search->plan[option->task];
    if (place.option != FALLBACK && place.node != node) return place.node;
    int first = whole->task_start[option->task];
    const Group *group =
        &whole->groups[whole->options[first + random_below(cutter->worker, whole->task_start[option->task + 1] - first)]
                           .group];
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
    cutter->search->re_solved[node]++;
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
        int pick =
            whole->fallback[task_a] - cutter->prices[task_a] > whole->fallback[task_b] - cutter->prices[task_b] ? a : b;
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
            if (cutter->part_task[whole->options[o].task] != OUTSIDE)
                next[cutter->part_task[whole->options[o].task] + 1]++;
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

/* Starting parts at random would leave some nodes out for long. */
static int neglected_node(Cutter *cutter) {
    const Search *search = cutter->search;
    int best = random_below(cutter->worker, search->instance.node_count);
    for (int draw = 1; draw < SEED_DRAWS; draw++) {
        int node = random_below(cutter->worker, search->instance.node_count);
        if (search->re_solved[node] < search->re_solved[best]) best = node;
    }
    return best;
}

Part cut_out(Cutter *cutter, int task_goal) {
    Worker *worker = cutter->worker;
    const Instance *whole = &cutter->search->instance;
    int most = task_goal / 5 + 6;
    Part part = {.instance.groups = TAKE(worker, Group, MOST_NODES),
                 .tasks = TAKE(worker, int, task_goal + 2 * most + 2)};
    Instance *instance = &part.instance;
    add_node(cutter, &part, neglected_node(cutter), most);
    for (int tries = 0; tries < 10 * task_goal && instance->task_count < task_goal && instance->node_count < MOST_NODES;
         tries++) {
        int a = random_below(worker, instance->node_count), b = random_below(worker, instance->node_count);
        int node = random_neighbour(cutter, part.nodes[b < a ? b : a]);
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
