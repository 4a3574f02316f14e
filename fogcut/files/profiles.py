"""The profiles that come with fogcut. Their figures are the paper's, which has them from a Nokia N900."""

from typing import Any

_PHONE = {"device_cpu_ghz": 0.5, "device_j_per_gigacycle": 1.37}
_WLAN = {"tx_j_per_mbit": 0.142, "rx_j_per_mbit": 0.142}
_CELLULAR = {"tx_j_per_mbit": 0.658, "rx_j_per_mbit": 0.278}
_CAPACITY = {"uplink_mbps": 72, "downlink_mbps": 72, "cpu_ghz": 10}

PAPER_FOG: dict[str, Any] = {"kind": "fog", **_CAPACITY, **_WLAN}
_PAPER_CLOUD: dict[str, Any] = {"kind": "cloud", **_CAPACITY, **_CELLULAR}

BUILT_IN: dict[str, dict[str, Any]] = {
    "nokia-n900": _PHONE,
    "offload-only": {"device_cpu_ghz": 0},
    "wlan": _WLAN,
    "3g": _CELLULAR,
    "paper-fog": PAPER_FOG,
    "paper-cloud": _PAPER_CLOUD,
    "paper": _PHONE | PAPER_FOG,
}
FOR_CLOUD_NODES = {"paper": _PAPER_CLOUD}
"""What a built-in profile means for a node that says it is of the kind `cloud`."""
