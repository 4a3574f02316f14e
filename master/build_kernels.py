"""The build hook for the master's compiled parts."""

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    pass
