"""Runs in the guest: does each shell command that the test sends over a virtual serial port, and answers."""

import json
import subprocess
from pathlib import Path

with Path("/dev/virtio-ports/agent").open("r+b", buffering=0) as port:
    port.write(b'"ready"\n')
    for line in port:
        command = ["bash", "-e", "-o", "pipefail", "-c", json.loads(line)]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace", check=False)
        answer = json.dumps([done.returncode, done.stdout]).encode() + b"\n"
        while answer:
            answer = answer[port.write(answer) :]
