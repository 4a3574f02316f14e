"""The one-file agent on Debian's ARM Pythons, under emulation. It needs root, debootstrap and qemu-user-static.

pytest -s tests/deploy/by_hand_arm.py
"""

import subprocess

import pytest

from tests.deploy.edge_box import EdgeSite
from tests.support.programs import ROOT, program

MACHINES = {"arm64": ("qemu-aarch64-static", "aarch64 64"), "armhf": ("qemu-arm-static", "armv7l 32")}


def unpacked(release, architecture):
    """Unpacked and never configured, so that nothing foreign has to run for it. It is kept for the next time."""
    root = ROOT / ".tools" / f"{release}-{architecture}"
    if not (root / "usr/bin/python3").exists():
        options = ["--foreign", "--variant=minbase", f"--arch={architecture}", "--include=python3"]
        subprocess.run([program("debootstrap"), *options, release, root], check=True, stdout=subprocess.DEVNULL)
        for package in (root / "var/cache/apt/archives").glob("*.deb"):
            files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
            subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", root], input=files, check=True)
    return root


@pytest.mark.timeout(900)
@pytest.mark.parametrize("release", ["bookworm", "trixie"])
@pytest.mark.parametrize("architecture", MACHINES)
def test_it_joins_over_tls_and_answers(processes, agent_file, release, architecture):
    emulator, machine = MACHINES[architecture]
    root = unpacked(release, architecture)
    python = [program(emulator), "-L", root, root / "usr/bin/python3"]
    about = "import os, struct, sys; print(os.uname().machine, 8 * struct.calcsize('P'), sys.version.split()[0])"
    told = subprocess.check_output([*python, "-I", "-c", about], text=True)
    assert told.startswith(machine)
    site = EdgeSite(processes, agent_file, python, *["--certificate"] * (release == "trixie"))
    tasks = site.placed_on_the_box()
    print(f"\n{told.strip()}: the box was granted {tasks}")
    assert tasks
    site.agent.terminate()
    assert site.agent.wait(60) == 0
