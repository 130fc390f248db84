"""Values reach a program's arguments and templates as text, and nothing else there changes."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune import InputError
from hydrotune.objectives.command.command_line import split_command
from hydrotune.objectives.command.placeholders import Template, Text, fill_arguments
from program_support import PYTHON, X, error_of, search, write_program
from support import write


def filled(text, **values):
    return Text.parse(text, values, "t", is_file=True).fill(values)


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("{a}", 0.1, "0.1"),
        ("|{a:10.4f}|", 3.14159, "|    3.1416|"),
        ("{a:<6}|", "relu", "relu  |"),
        ("{a: 6.2f}", 1, "  1.00"),
        ("{a:03d}", 7, "007"),
        ("{a} {a:d}", True, "true 1"),
        ("[{a}]", [1, 3], "[1,3]"),
        ('{"k": {a}, "o": {"b": {b}}}', None, '{"k": null, "o": {"b": {b}}}'),
        ("{a: 0.1} {} {{ } {ab} {a,b}", 1, "{a: 0.1} {} {{ } {ab} {a,b}"),
        ("{a}", "{a}", "{a}"),
    ],
)
def test_only_known_placeholders_are_filled(text, value, expected):
    assert filled(text, a=value) == expected


@given(st.floats(-1e9, 1e9), st.integers(1, 14), st.integers(0, 6))
def test_a_field_keeps_its_width_or_is_refused(value, width, decimals):
    text = f"{{a:{width}.{decimals}f}}|"
    if len(f"{value:.{decimals}f}") > width:
        with pytest.raises(InputError, match=f"t, line 1: .* does not fit the {width} characters"):
            filled(text, a=value)
    else:
        assert filled(text, a=value).index("|") == width


@given(st.binary(max_size=60).filter(lambda part: b"{a" not in part), st.binary(max_size=60))
def test_a_template_keeps_every_other_byte(before, after):
    before, after = b"#" + before, after.replace(b"{a", b"")
    template = Template.parse(before + b"{a}" + after, ["a"], "t", 0o644)
    assert template.fill({"a": 5}) == before + b"5" + after


def test_a_template_from_notepad_stays_utf_16():
    template = Template.parse("k = {a} °C\r\n".encode("utf-16"), ["a"], "t", 0o644)
    assert template.fill({"a": 5}) == "k = 5 °C\r\n".encode("utf-16")


def test_an_inactive_parameter_takes_its_option_with_it():
    words = ["p", "--on", "{on}", "--off", "{off}", "--flag", "--off={off}", "{off}", "end"]
    arguments = [Text.parse(word, ["on", "off"], "command", is_file=False) for word in words]
    command = fill_arguments(arguments, {"on": -1}, stand_ins={"off": 7})
    assert command == ["p", "--on", "-1", "--flag", "7", "end"]


def test_quotes_join_words_and_shell_syntax_is_refused():
    assert split_command("""a 'b c' "|" --d=e#f""") == ["a", "b c", "|", "--d=e#f"]
    for line in ["a > log.txt", "a 2>&1", "a | b", "a && b", "N=1 a", "a <in.txt", "a {x}>log"]:
        with pytest.raises(InputError, match="no shell runs the command"):
            split_command(line)


def test_text_reaches_the_program_as_one_argument():
    nasty = ["$(touch pwned); `id` > x", "two words", "'\"", "*", "m³"]
    write_program("Path('got').write_text(sys.argv[2], 'utf-8'); print('loss=1')")
    result = search(
        command=f"'{PYTHON[0]}' -S model.py 0 {{word}}",
        space={"word": {"choices": nasty}},
        searcher="grid",
        trials=5,
        keep_files=5,
    )
    got = [path.read_text("utf-8") for path in result.out.glob("trials/*/*/files/got")]
    assert sorted(got) == sorted(nasty)
    assert not list(Path().rglob("pwned"))


def test_a_yaml_list_may_hold_bare_placeholders():
    write_program("print(f'loss={x}')")
    command = f"['{PYTHON[0]}', model.py, {{x}}]"
    write("e.yaml", f"command: {command}\nspace: {json.dumps(X)}\nmetric: loss")
    trials = hydrotune.run("e.yaml", trials=2, workers=0, quiet=True, report=False).trials
    assert list(trials["value"]) == list(trials["params_x"])


def test_a_template_gets_a_valid_value_for_an_inactive_parameter():
    write("in.txt", "{kind} {depth:4d} {seed} {trial}")
    space = {
        "kind": {"choices": ["tree", "line"]},
        "depth": {"low": 2, "high": 3, "type": "int", "when": {"kind": "tree"}},
    }
    command = [*PYTHON, "-c", "print('loss=1')"]
    result = search(command=command, templates="in.txt", space=space, searcher="grid")
    [row] = result.trials.query("params_kind == 'line'").itertuples()
    written = result.out / f"trials/search-1/{row.number}/files/in.txt"
    assert written.read_text() == f"line    2 {row.trial_seed} {row.number}"
    assert result.trials["trial_seed"].max() < 2**31


def test_a_value_that_does_not_fit_fails_its_trial_after_a_warning(warned):
    write("in.txt", "a\n{x:6.3f}\n")
    space = {"x": {"low": 100.0, "high": 200.0}}
    error = error_of("print('loss=1')", templates=["in.txt"], space=space)
    assert error.startswith("in.txt, line 2: 1") and "does not fit the 6 characters" in error
    assert "Trials with such values will fail" in warned()


def test_a_format_that_rounds_a_bound_away_is_warned_of(warned):
    space = {"x": {"low": 1e-6, "high": 1.0, "log": True}}
    command = [*PYTHON, "model.py", "{x:.4f}", "--seed={sead}", "{other}"]
    write("p.txt", "{tiral:3d}")
    search("print('loss=1')", command=command, space=space, trials=1, templates="p.txt")
    said = warned()
    assert "writes 1e-06 as 0.0000" in said and "other" not in said
    assert "command: {sead} is left" in said and "p.txt: {tiral:3d} is left as it is. Did" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"space": X | {"y": {"low": 0, "high": 1}}}, r"no argument .* has \{y\}"),
        ({"command": "no-such-program {x}"}, "'no-such-program' is not installed"),
        ({"command": "./absent {x}"}, "there is no program ./absent"),
        ({"command": "model.py {x}"}, "Put its interpreter in front"),
        ({"command": "python 'model.py {x}"}, "a quote is not closed"),
        ({"command": [*PYTHON, "model.py", "{x:F8.3}"]}, "Use one of Python's formats"),
        ({"command": [*PYTHON, "model.py", "{x:5d}"]}, "cannot write -5.0"),
        ({"space": {}}, "needs a `space`"),
        ({"space": {"x": {"choices": [len, max]}}}, "gets its values as text"),
        ({"files": ["absent/"]}, "files: .*absent: there is no such file"),
        ({"templates": ["*.par"]}, "templates: .*there is no such file"),
        ({"pattern": "loss is (.*)"}, "has no named group"),
        ({"pattern": "(?P<loss"}, "is no regular expression"),
        ({"pattern": "(?P<rmse>.*)"}, "`pattern` has no such group"),
        ({"pattern": "(?P<loss>.*)", "results": "r.json"}, "both say where the scores are"),
        ({"results": "../r.json"}, "is not inside the trial's folder"),
        ({"results": "model.py", "templates": "model.py"}, "is a template"),
        ({"simulated": "q.csv"}, "needs the observed series"),
        ({"leads": [2]}, "is for forecasts, not for a `command`"),
        ({"objective": "f.py:f", "templates": "model.py"}, "and not both"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(keys, message):
    with pytest.raises(InputError, match=message):
        search("print('loss=1')", **keys)
    assert not Path("results").exists()
