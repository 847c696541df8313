"""The Tektronix driver and simulator against the vendor's own command tables, which tm_devices carries."""

import json
import re
from collections import defaultdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pytest

from echotank.drivers import DigitizerSettings, driver
from support.bench import Bench
from support.wire import until

FAMILIES = {"mso4": "MSO44", "mso4b": "MSO46B", "mso5": "MSO58", "mso5b": "MSO54B", "mso5lp": "MSO58LP"}
FAMILIES |= {"mso6": "MSO64", "mso6b": "MSO68B", "lpd6": "LPD64"}
OTHERS = {"mso2": "MSO24", "mdo3": "MDO34", "mdo3k": "MDO3024", "mdo4kc": "MDO4104C", "dpo2kb": "DPO2024B"}
OTHERS |= {"dpo4kb": "DPO4104B", "dpo5kb": "DPO5204B", "dpo7kc": "DPO7254C", "dpo7ax": "DPO714AX"}
# The tables list these two settings without their queries, and give the source only as <wfm>.
UNLISTED = {"CH1:POS?", "CH1:SCA?", "DAT:SOU CH1"}


@cache
def spellings(keyword):
    """The long and short forms of a keyword written like "ACQuire", with "#" for a number."""
    keyword = keyword.replace("<x>", "#")
    return {keyword.upper(), re.sub("[a-z]", "", keyword)}


@cache
def syntax(module):
    """The table that opens a module, as (keywords, arguments). It is read as text, being slow to import."""
    text = module.read_text("utf-8").split('"""', 2)[1]
    lines = re.findall(r"^ +- ([^\s`]+) ?(.*)$", text, re.MULTILINE)
    return [(header.split(":"), re.split(r"[{|} ]", arguments)) for header, arguments in lines]


def table(family):
    spec = find_spec("tm_devices") or pytest.skip("needs tm_devices")
    folder = Path(spec.origin).parent / "commands"
    text = (folder / f"{family}_commands.py").read_text("utf-8")
    modules = re.findall(r"^from \.(gen_\w+)\.(\w+) ", text, re.MULTILINE)
    by_start = defaultdict(list)
    for package, module in modules:
        for keywords, arguments in syntax(folder / package / f"{module}.py"):
            by_start[keywords[0][:2].upper(), len(keywords)].append((keywords, arguments))
    return by_start


def lacking(family, commands):
    documented = table(family)

    def known(header, word):
        sent = re.sub(r"\d", "#", header).split(":")
        return any(
            all(ours in spellings(theirs) for ours, theirs in zip(sent, keywords, strict=True))
            and (not word or any(re.sub(r"\d", "#", word) in spellings(each) for each in arguments))
            for keywords, arguments in documented[header[:2], len(sent)]
        )

    return sorted(f"{header} {word}".strip() for header, word in commands if not known(header, word))


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """Each header that whole sessions send, with its argument if that is a word."""
    sent = set()
    for trigger in ("channel2", "external"):
        path = tmp_path_factory.mktemp("wire") / "scope.jsonl"
        with Bench() as bench:
            simulator = bench.tank().serve("tektronix", trigger=trigger)
            scope = bench.connect("tektronix", simulator, path, trigger=trigger)
            scope.configure(DigitizerSettings(duration=1e-6, averages=2))
            scope.acquire()
            scope.arm(2)
            until(lambda scope=scope: scope.captured() == 2)
            scope.read_segments()
            scope.disarm()
        for line in path.read_text().splitlines():
            for command in re.findall(r"[^;\n]+", json.loads(line).get("write", "")):
                header, _, argument = command.lstrip(":").partition(" ")
                sent.add((header, argument if argument[:1].isalpha() else ""))
    return sent


def accepted(model):
    return re.match(driver("tektronix")._IDENTITY[0], f"TEKTRONIX,{model},C1,CF:91.1CT", re.IGNORECASE)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_that_is_accepted_has_every_command(commands, family):
    assert len(commands) > 70 and accepted(FAMILIES[family])
    assert set(lacking(family, commands)) <= UNLISTED


@pytest.mark.parametrize("family", OTHERS)
def test_a_family_that_is_refused_lacks_some(commands, family):
    assert set(lacking(family, commands)) - UNLISTED and not accepted(OTHERS[family])


def test_the_tables_notice_a_wrong_header_or_word():
    wrong = {("HOR:FAST:XZERO:EVERY?", ""), ("ACQ:MOD", "NORM")}
    assert len(lacking("mso5b", wrong | {("ACQ:MOD", "SAM")})) == 2
