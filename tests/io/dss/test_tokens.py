"""The tokeniser and the word lists, held against the engine's own."""

import random

import opendssdirect
import pytest

from cosim.errors import InputError
from cosim.io.dss import policy, words
from cosim.io.dss.tokens import Parameter, enclose, join, numbered_lines, plain_new, split

PIECES = [*"ab1.  \t,,===!/()[]{}\"'|é", "//", "kw", " = "]


@pytest.fixture
def engine():
    context = opendssdirect.NewContext()
    context.Basic.AllowChangeDir(False)
    context.Basic.AllowEditor(False)
    return context


def random_lines(count):
    rng = random.Random(0)
    return ["".join(rng.choices(PIECES, k=rng.randint(1, 14))).strip() for _ in range(count)]


def engine_split(engine, line):
    engine.Parser.CmdString(line)
    pairs = []
    while (pair := (engine.Parser.NextParam(), engine.Parser.StrValue()))[1]:
        pairs.append(pair)
    return pairs


def test_lines_split_as_the_engine_splits_them(engine):
    for line in random_lines(6_000):
        assert [parameter[:2] for parameter in split(line)] == engine_split(engine, line), line


def test_joined_parameters_mean_the_same_to_the_engine(engine):
    for line in random_lines(3_000):
        assert engine_split(engine, join(split(line))) == engine_split(engine, line), line


def test_a_plain_new_loses_only_its_comment_and_holds_no_nested_setting():
    lines = {line: plain_new(line) for line in (f"New Line.a {rest}".strip() for rest in random_lines(6_000))}
    commands = {line: plain.command for line, plain in lines.items() if plain}
    assert len(commands) > 500
    for line, command in commands.items():
        assert split(command) == split(line), line
        assert not any("=" in parameter.value for parameter in split(line)), line


def test_a_formula_keeps_its_brackets():
    assert split("kw=(1 2 +) pf = .9 ! why") == [Parameter("kw", "1 2 +", "("), Parameter("pf", ".9")]


def test_text_with_every_kind_of_quote_is_refused():
    with pytest.raises(InputError, match="every kind of quote"):
        enclose("a \"')]}")


def test_block_comments_take_whole_lines():
    text = "a\n/* b\nc\nd */ e\nf\n  /* g */\nh"
    assert list(numbered_lines(text)) == [(1, "a"), (5, "f"), (7, "h")]


def test_commands_options_and_classes_are_the_engines_in_its_order(engine):
    executive = engine.Executive
    assert tuple(executive.Command(i + 1).lower() for i in range(executive.NumCommands())) == words.COMMANDS
    assert tuple(executive.Option(i + 1).lower() for i in range(executive.NumOptions())) == words.OPTIONS
    assert tuple(name.lower() for name in engine.Basic.Classes()) == words.CLASSES


def test_every_class_that_touches_files_or_programs_has_the_engines_property_list(engine):
    engine.Text.Command("new circuit.a")
    engine.Error.UseExceptions(False)  # a control without its element complains, but is made
    found = {}
    try:
        for kind in words.CLASSES:
            engine.Text.Command(f"new {kind}.x")
            engine.Basic.SetActiveClass(kind)
            engine.ActiveClass.First()
            found[kind] = tuple(name.lower() for name in engine.Element.AllPropertyNames())
    finally:
        engine.Error.Number()
        engine.Error.UseExceptions(True)
    marks = ("file", "dll", "usermodel", "trace")
    risky = {kind for kind, names in found.items() if any(mark in " ".join(names) for mark in marks)}
    assert {kind: found[kind] for kind in risky | {"monitor", "energymeter"}} == words.PROPERTIES


@pytest.mark.parametrize("kind", ["generator", "storage"])
def test_shortened_properties_mean_what_they_mean_to_the_engine(engine, kind):
    def outcome(name):
        engine.Commands(["clear", "new circuit.a"])
        try:
            engine.Text.Command(f"new {kind}.x {name}=2")
        except opendssdirect.DSSException as error:
            return str(error).replace(f"{name}=2", "")
        return engine.Element.ToJSON()

    known = words.PROPERTIES[kind]
    for short in {name[:length] for name in known for length in (1, 2)}:
        if (name := words.resolve(short, known)) not in ("usermodel", "shaftmodel", "dynadll"):
            assert outcome(short) == outcome(name), short


def test_the_policy_lists_only_words_that_exist():
    commands = policy.SELECTING_COMMANDS + policy.SOLVING_COMMANDS + policy.BUILDING_COMMANDS
    assert set(commands + policy.TIME_COMMANDS) <= set(words.COMMANDS)
    assert set(policy.CIRCUIT_OPTIONS + policy.TIME_OPTIONS) <= set(words.OPTIONS)
