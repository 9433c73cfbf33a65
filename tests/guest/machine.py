"""The guest that build.sh makes, under qemu, which emulates its processor.

It has no network, and takes commands over a virtual serial port.
"""

import io
import json
import socket
import subprocess
import time
from contextlib import redirect_stdout

from tests.support import ROOT

BUILD = ROOT / "build/guest"
RELEASE_COMMIT = "44074e4"
ANSWER_S = 1800  # an install, where the processor is emulated
WAIT_S = 300
SHOWN_CHARACTERS = 10_000


class Guest:
    def start(self):
        self._socket, guest_end = socket.socketpair()
        self._socket.settimeout(ANSWER_S)
        options = f"""-accel tcg,tb-size=512 -cpu Westmere -m 1024 -vga none -nic none -display none -no-reboot
            -serial file:console.log -kernel kernel -initrd initrd
            -drive file=run/disk,if=virtio,format=raw
            -drive file=run/sources.tar,if=virtio,format=raw,readonly=on
            -drive file=run/bootfs,if=virtio,format=raw
            -chardev socket,id=agent,fd={guest_end.fileno()}
            -device virtio-serial -device virtserialport,chardev=agent,name=agent"""
        command = ["qemu-system-x86_64", *options.split(), "-append", "console=ttyS0 quiet mitigations=off panic=-1"]
        with guest_end:
            self._qemu = subprocess.Popen(command, cwd=BUILD, pass_fds=[guest_end.fileno()])
        self._answers = self._socket.makefile()
        assert self._answers.readline() == '"ready"\n', f"The guest did not start: see {BUILD}/console.log"

    def cut_power(self):
        self._qemu.kill()
        self._qemu.wait()
        self._answers.close()
        self._socket.close()

    def shut_down(self):
        self.run("systemd-run --on-active=1 --timer-property=AccuracySec=1 systemctl poweroff")
        self._qemu.wait(WAIT_S)
        self.cut_power()

    def attempt(self, command):
        """Runs it as root. Gives its exit status and all that it printed."""
        self._socket.sendall(json.dumps(command).encode() + b"\n")
        status, output = json.loads(self._answers.readline())
        print(f"{time.strftime('%T')} $ {command}\n{output[-SHOWN_CHARACTERS:]}")
        return status, output

    def run(self, command):
        status, output = self.attempt(command)
        assert status == 0, output
        return output


def wait_until(condition):
    deadline = time.monotonic() + WAIT_S
    while True:
        with redirect_stdout(io.StringIO()) as last_try:
            if condition():
                return
        assert time.monotonic() < deadline, f"It did not happen in time. The last try:\n{last_try.getvalue()}"
        time.sleep(3)


def pack_sources():
    """The working tree as edgepred/, and the last release as release/."""
    archive = BUILD / "run/sources.tar"
    script = f"""git archive --prefix=release/ --output="$0" {RELEASE_COMMIT} :^tests :^docs
        git ls-files --cached --others --exclude-standard :^docs ':(exclude,glob)tests/[!g]*/**' |
            tar -rf "$0" --transform=s,^,edgepred/, --files-from=-"""
    subprocess.run(["sh", "-ec", script, archive], cwd=ROOT, check=True)
