"""The TCP and queue gateways, macros, the console, and who may do what."""

import os
import signal
import socket
import subprocess

import msgpack
import posix_ipc
import pytest

from support import PIXELYARD, Line, Rig, Terminal, cli, free_port, until

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 64\nheight = 48\nfps = 20\n'


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("control"), free_port()
    (directory / "extra").mkdir()
    top = f'[control]\nport = {port}\ndirectories = ["extra"]\nhosts = []\n[macros]\ncompute_s = 2'
    rig = Rig(directory, ARRAY + CAMERA, top).start()
    rig.port = port
    rig.send("Acquire1 configure -subarray {0 0 32 32} -integrate 10")
    yield rig
    assert not any(actor["restarts"] for actor in rig.actors().values())
    assert rig.stop() == 0


@pytest.fixture
def line(lab):
    line = Line(lab.port)
    yield line
    line.close()


def test_several_clients_and_events_for_those_who_ask(lab, line):
    other = Line(lab.port)
    assert other.ask("events on") == "OK events"
    assert line.ask("Acquire1 go") == "OK started"
    assert line.ask("acquire1 WAIT\r").startswith("OK 1 of 1 exposures")
    until(lambda: other.ask("camera1 ping") and "EVENT array1 finished" in " ".join(other.events))
    assert not line.events
    assert line.ask("camera1 status").endswith("slotlist follows | end")
    other.close()


def test_network_commands_stay_inside_the_directories(lab, line):
    (lab.directory / "secret.tcl").write_text("return leaked")
    (lab.data / "out").symlink_to(lab.directory)
    for command in (
        "Acquire1 configure -destination {fitsfile ../x}",
        "Acquire1 configure -destination {fitsfile out/x}",
        f"Acquire1 configure -dark {lab.config}",
        "FF1 open ../extra/../x.fits",
        "FF1 configure -map ../x.fits",
        "camera1 add out/x.raw 1 0 0 0",
        "camera1 add .. 1 0 0 0",
        "camera1 add .pixelyard/x.raw 1 0 0 0",
        "camera1 add x.ras 1 0 0 -1 ../config.toml",
        "source out/secret.tcl",
        "tcl source ../secret.tcl",
        "tcl FF1 open ../x.fits",
    ):
        assert "is outside data_dir" in line.ask(command), command
    assert "not in [control] hosts" in line.ask(f"FS1 open 127.0.0.1:{lab.port}")
    assert line.ask("camera1 add ../extra/x.raw 1 0 0 0").startswith("OK added")
    assert lab.send("source ../secret.tcl") == "leaked"


def test_limits_are_refused_and_the_system_carries_on(lab, line):
    assert "limit of 8" in line.ask("Acquire1 configure -object " + "{" * 9 + "}" * 9)
    assert "limit of 65536" in line.ask("x" * 70000)
    until(lambda: lab.actors()["gateway/tcp"]["gauges"]["clients"] == 0)
    assert "not a web server" in Line(lab.port).ask("POST / HTTP/1.1")
    assert lab.send("1 ping") == "pong"


def test_clients_that_die_or_stop_reading(lab):
    with socket.create_connection(("127.0.0.1", lab.port)) as half:
        half.sendall(b"Acquire1 configure -ndr 77")
    deaf = socket.create_connection(("127.0.0.1", lab.port))
    deaf.sendall(b"events on\n" + b"help camera\n" * 4000)
    until(lambda: lab.actors()["gateway/tcp"]["gauges"]["clients"] == 0, 120)
    deaf.close()
    queue = posix_ipc.MessageQueue(f"/pixelyard.{lab.name}.commands")
    for junk in (b"\xc1", msgpack.packb([1]), msgpack.packb({"text": "x", "reply": "/absent"})):
        queue.send(junk)
    queue.close()

    lab.script("Acquire1 configure -integrate 1500; Acquire1 go")
    with subprocess.Popen([PIXELYARD, "send", "--name", lab.name, "Acquire1", "wait"]) as waiter:
        until(lambda: lab.actors()["gateway/queue"]["gauges"]["clients"] > 1 or waiter.poll() == 0)
        waiter.kill()
    assert lab.send("Acquire1 wait").startswith("1 of 1")
    assert lab.script("Acquire1 configure -integrate 10; Acquire1 cget -ndr") == "1"


def test_macros_are_real_tcl_but_safe(lab, line):
    (lab.data / "m.tcl").write_text(
        "proc twice {n} {expr {2 * $n}}\nputs [twice $argv]\n\nSM bogus"
    )
    assert line.ask("source m.tcl 21").startswith("ERROR 42 | m.tcl:4: unknown SM command")
    assert line.ask("tcl twice [Acquire1 cget -ndr]") == "OK 2"
    assert "invalid command name" in lab.refusal("tcl twice 1")  # local clients have their own
    for script in (
        "exec true",
        "open x w",
        "file delete x",
        "socket a 1",
        "load x",
        "interp create",
    ):
        assert "invalid command name" in line.ask(f"tcl {script}")
    assert (
        line.ask("tcl Acquire1 configure -object {[exec x] $y}; Acquire1 cget -object")
        == "OK [exec x] $y"
    )


def test_macro_limits(lab, line):
    assert "limit of 2 s" in line.ask("tcl while 1 {}")
    assert line.ask("tcl string length [string repeat [string repeat x 100000] 9000]").startswith(
        "ERROR"
    )
    assert "too many nested" in line.ask("tcl proc f {} f; f")
    assert line.ask("tcl expr 1 + 1") == "OK 2"


def test_abort_interrupts_a_macro(lab, line):
    line.say("tcl Acquire1 configure -title begun; while 1 {catch {after 50}}")
    until(lambda: lab.send("Acquire1 cget -title") == "begun")
    lab.send("Acquire1 abort")
    assert line.file.readline() == "ERROR macro aborted\n"
    lab.until_error()
    lab.send("SM RECOVER")


def test_send_draws_a_progress_bar(lab):
    lab.script("Acquire1 configure -integrate 3000; Acquire1 go")
    with Terminal("send", "--name", lab.name, "Acquire1", "wait") as terminal:
        terminal.expect(r"\d%\|")
        terminal.expect("1 of 1 exposures: ")
    lab.send("Acquire1 configure -integrate 10")


def test_the_console(lab, tmp_path):
    with Terminal("console", "--name", lab.name, XDG_STATE_HOME=str(tmp_path)) as terminal:
        terminal.expect("pixelyard>")
        terminal.type("Acq\t", "uire1")
        terminal.type(" cget -integ\t", "rate")
        terminal.type("\r", r"\b10\r")
        terminal.type("help acquire abort\r", "enter ERROR")
        lab.send("Acquire1 abort")
        terminal.expect("array1 error aborted")
        terminal.type("recover\r", "recovered")
        lab.send("Acquire1 configure -exposures 40 -integrate 1000")
        terminal.type("Acquire1 go\rAcquire1 wait\rAcquire1 cget -mode\r", "queued behind")
        terminal.type("stop\r", r"arc_d\r")
        assert int(lab.send("Acquire1 wait").split()[0]) < 40
        lab.script("Acquire1 configure -exposures 1 -integrate 600000; Acquire1 go")
        terminal.type("Acquire1 wait\r1 ping\r", "queued behind")
        terminal.type("\x03", "not sent: 1 ping")
        terminal.type("Acquire1 wait\rAcquire1 abort\r", "refused: .*aborted")
        terminal.type("recover\r", "recovered")
        terminal.type("Acquire1 configure -integrate 10\rquit\r", "configured")
        assert terminal.process.wait(30) == 0
    assert "+Acquire1 cget -integrate" in (tmp_path / "pixelyard/history").read_text()
    assert lab.send("SM status") == "OK"


def test_a_piped_console_keeps_its_order_but_takes_a_late_abort(lab):
    command = [PIXELYARD, "console", "--name", lab.name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as console:
        try:
            console.stdin.write(
                "Acquire1 configure -exposures 2 -integrate 200\nAcquire1 go\nAcquire1 wait\n"
                "Acquire1 stop\nAcquire1 configure -exposures 1 -integrate 600000\n"
                "Acquire1 go\nAcquire1 wait\n"
            )
            said = [console.stdout.readline().partition(":")[0].strip() for _ in range(6)]
            assert said[2:] == ["2 of 2 exposures", "idle", "configured", "started"]
            until(lambda: lab.actors()["gateway/queue"]["gauges"]["clients"] > 1)
            rest = "abort\nrecover\nAcquire1 configure -integrate 10"
            output, errors = console.communicate(rest, timeout=60)
        finally:
            console.kill()
    assert "refused: array1: aborted" in errors
    assert (console.returncode, output.splitlines()[-1]) == (0, "configured")


def test_send_takes_quoted_words_and_a_last_wait(lab):
    def send(*words):
        said = cli("send", "--name", lab.name, *words)
        return said.stdout + said.stderr

    send("Acquire1", "configure", "-object", "NGC 1068", "-destination", "{fitsfile s_}", "--wait")
    assert lab.send("Acquire1 cget -object") == "NGC 1068"
    assert send("Acquire1 go --wait") == f"started\n1 of 1 exposures: {lab.data}/s_0001.fits\n"
    assert send(1, "add", "a b.raw", 2, 0, 0, 0, "--wait").splitlines()[-2:] == [
        f"3: wrote {lab.data}/a b.raw",
        "2: all done, go ahead",
    ]
    assert send("--wait", 1, "ping") == "1: pong\n"
    assert send(1, "pnig") == "999: bad command: pnig\ndid you mean ping?\n"


def test_a_token_and_a_machine_without_tcl(rig, tmp_path):
    (tmp_path / "tkinter.py").write_text("raise ImportError")
    port = free_port()
    lab = rig(CAMERA, f'[control]\nport = {port}\ntoken = "s3"', env={"PYTHONPATH": str(tmp_path)})
    assert "auth TOKEN" in Line(port).ask("camera1 ping")
    assert "auth TOKEN" in Line(port).ask("auth s4")
    line = Line(port)
    assert [line.ask("auth s3"), line.ask("camera1 ping")] == ["OK auth", "OK pong"]
    assert "apt install python3-tk" in line.ask("tcl expr 1")
    queue = posix_ipc.MessageQueue(f"/pixelyard.{lab.name}.commands")
    assert os.fstat(queue.mqd).st_mode & 0o777 == 0o660
    queue.close()
    lab.process.send_signal(signal.SIGSTOP)
    assert cli("send", "--name", lab.name, "1", "ping").returncode == 2
    lab.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no [[array]] or [[camera]]"),
        ("[[array]\n", "bad.toml:1: "),
        (CAMERA + "fsp = 2", "bad.toml:7: camera.fsp: unknown key"),
        (CAMERA + CAMERA, "bad.toml:8: camera.number: camera 1 is configured twice"),
        (ARRAY + "read_ms = -1", "bad.toml:4: array.read_ms"),
        (CAMERA.replace("sim", "webcam"), "no camera driver is called webcam"),
        (ARRAY.replace("sim", "replay") + 'source = "absent.fits"', "absent.fits, which does not"),
        (ARRAY.replace("sim", "replay") + 'source = "bad.toml"', "bad.toml:1: not FITS"),
        (CAMERA.replace("sim", "replay") + 'source = "."', "holds no images"),
        ('[control]\nport = 1\nhost = "0.0.0.0"\n' + ARRAY, "bad.toml:3: control.host: an address"),
        ('data_dir = "bad.toml/x"\n' + ARRAY, "Not a directory"),
    ],
)
def test_a_bad_configuration_is_one_line(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    said = cli(
        "run", "bad.toml", cwd=tmp_path, env=os.environ | {"PIXELYARD_NAME": f"t{os.getpid()}"}
    )
    lines = [line for line in said.stderr.splitlines() if not line.startswith("{")]
    assert (said.returncode, said.stdout, len(lines)) == (1, "", 1), said.stderr
    assert cause in lines[0]
    assert "Traceback" not in said.stderr
