# Included by the Makefile at the top. Neither target needs .venv or a C compiler.

AGENT_PYTHON ?= python3
CONTAINER_TOOL ?= docker
IMAGE_TAG ?= $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)

.PHONY: agent-pyz images

agent-pyz: ## build the agent as one file, dist/fogcut-agent.pyz
	$(AGENT_PYTHON) agents/build_pyz.py dist/fogcut-agent.pyz

images: ## build the images fogcut-master and fogcut-agent
	$(CONTAINER_TOOL) build -f master/Dockerfile -t fogcut-master:$(IMAGE_TAG) .
	$(CONTAINER_TOOL) build -f agents/Dockerfile -t fogcut-agent:$(IMAGE_TAG) .
