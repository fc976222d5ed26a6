"""Types docs/tutorial.md into a real interpreter and a shell, and compares what they print."""

import os
import re
import subprocess
import sys

from bystanders import COMMAND, ROOT, run

PAGE = ROOT / "docs" / "tutorial.md"
PROMPTS = (">>> ", "... ")


def until_prompt(python):
    """What the interpreter prints before its next prompt, and that prompt."""
    printed = ""
    while not printed.endswith(PROMPTS):
        character = python.stdout.read(1)
        assert character, f"the interpreter ended after printing {printed!r}"
        printed += character
    return printed[:-4], printed[-4:]


def type_into(python, block):
    screen, prompt = "", ">>> "
    for line in re.findall(r"^(?:>>>|\.\.\.) ?(.*\n)", block, re.M):
        python.stdin.write(line)
        python.stdin.flush()
        printed, next_prompt = until_prompt(python)
        screen, prompt = screen + prompt + line + printed, next_prompt
    assert prompt == ">>> ", f"this leaves a statement unfinished:\n{block}"
    return screen


def type_into_shell(block, **options):
    commands = re.findall(r"^\$ (.*\n)", block, re.M)
    return "".join(f"$ {command}{run('sh', '-c', command, **options)}" for command in commands)


def outline(screen):
    """Leaves out what varies: a traceback's frames, offsets, and the columns of a terminal."""
    screen = re.sub(r"^(Traceback .*\n)(  .*\n)+", r"\1", screen, flags=re.M)
    return re.sub(r"@\d+", "@", screen).split()


def test_the_tutorial_goes_as_written(tmp_path):
    search_path = f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}"
    terminal = {"cwd": tmp_path, "env": os.environ | {"PATH": search_path, "PYTHONSTARTUP": ""}}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    steps = re.findall(r"(.*?)^```(\w*)\n(.*?)^```", PAGE.read_text(), re.S | re.M)
    assert {kind for _, kind, _ in steps} == {"pycon", "console", "python"}

    with subprocess.Popen([sys.executable, "-iqu"], text=True, **pipes, **terminal) as python:
        until_prompt(python)
        for prose, kind, block in steps:
            if kind == "python":
                (tmp_path / re.search(r"Save this as `(.*?)`", prose)[1]).write_text(block)
            elif kind == "pycon":
                screen = type_into(python, block)
                assert outline(screen) == outline(block), screen
            else:
                screen = type_into_shell(block, **terminal)
                assert outline(screen) == outline(block), screen
        python.communicate()
    assert python.returncode == 0
