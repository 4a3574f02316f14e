"""How hard each part of the search tries. No figure here can make a bound false or a plan invalid."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Tuning:
    """Work is counted by the kernels in steps of 3 to 6 ns, so that a seed means the same on a busy machine."""

    inline_work: int = 4_000_000
    """A search that ends within this much work starts no thread, and is exactly repeatable."""
    toll_rounds: int = 15
    quick_pricing_steps: int = 2_000
    """For one node's best pattern, while looking for plans."""
    pricing_steps: int = 20_000
    """Likewise, while looking for prices."""
    proving_pricing_steps: int = 2_000_000
    part_pool_size: int = 3_000
    proof_pool_size: int = 20_000
    first_work: int = 200_000
    """Efforts start here and double."""
    most_work: int = 1 << 60
    """In one call."""
    most_tasks_to_prove: int = 300
    """Larger instances are bounded but not searched whole."""
