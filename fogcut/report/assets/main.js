function showReport({ tasks, nodes, history }) {
  for (const task of tasks) task.host = nodes[task.node];
  const goTo = showTasks(tasks, nodes);
  const link = (taskOrNode) => plainButton("id", taskOrNode.id, () => goTo(taskOrNode));
  const describeTask = (task) => [link(task), `: ${task.why}`];
  const describeNode = (node) => [link(node), `: load ${percent(loadOf(node))}${node.advice && `; ${node.advice}`}.`];
  showMap(tasks, nodes, describeTask, describeNode);
  showNodes(nodes, goTo);
  showDelays(tasks, describeTask);
  showHistory(history);
}

showReport(JSON.parse(find("#data").textContent));
