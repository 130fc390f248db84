"""A program's scores are read from its lines, by a pattern, or from a file. Failures say why."""

import json
import math
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune import InputError
from hydrotune.objectives.command.scores import Scores, read_results, values_in
from program_support import error_of, search
from support import write


def numbers_in(*lines):
    scores = Scores(["loss"])
    for line in lines:
        scores.add(values_in(line))
    return scores.numbers


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("loss=0.5 acc=1e-3", {"loss": 0.5, "acc": 0.001}),
        ("INFO epoch 3: loss = -.5, val/acc=97%;", {"loss": -0.5, "val/acc": 97}),
        ("a=1,b=2.", {"a": 1, "b": 2}),
        (" 50%|##| 5/10 [00:01<00:01, loss=0.25]", {"loss": 0.25}),
        ("RMSE=   1.5D-03", {"RMSE": 0.0015}),
        ('{"loss": 2, "val": {"acc": 0.5}, "ok": true, "step": 3}', {"loss": 2, "val/acc": 0.5}),
        ("loss=0,5 time=3.2s model=mlp x==3 n=1,234.5", {}),
        ('{"loss": 2', {}),
        ("nothing here", {}),
    ],
)
def test_the_numbers_of_a_line(line, expected):
    assert numbers_in(line) == expected


@given(st.floats(allow_nan=False))
def test_any_printed_float_is_read_exactly(value):
    assert numbers_in(f"loss={value}") == numbers_in(json.dumps({"loss": value})) == {"loss": value}


@given(st.text(max_size=200))
def test_no_line_breaks_the_reading(line):
    assert all(type(value) is float for value in numbers_in(line, "{" + line).values())


def test_the_last_value_counts_even_if_it_is_no_number():
    assert numbers_in("loss=mse", "loss=3", "loss=2") == {"loss": 2}
    assert math.isnan(numbers_in("loss=2", "loss=NaN")["loss"])
    assert "is '*****', which is not a number" in error_of("print('loss=1'); print('loss=*****')")


def test_an_empty_last_value_does_not_leave_an_earlier_one():
    assert numbers_in("loss=2", "loss=") == {}
    with pytest.raises(InputError, match="which is not a number"):
        read_results(write("r.csv", "step,loss\n1,0.1\n2,\n"), "r.csv", ["loss"])


def test_a_metric_that_is_twice_in_a_line_is_warned_of(warned):
    assert search("print('train loss=1 test loss=2')", trials=1).best_value == 2
    assert "several values of 'loss'" in warned()


def test_scores_come_from_both_streams_and_all_the_output_is_kept():
    result = search("""
        print("starting", flush=True)
        sys.stdout.buffer.write(b"caf\\xe9\\n"); sys.stdout.flush()
        print("\\x1b[32mloss=9\\x1b[0m\\rsize=3", file=sys.stderr)
        print(json.dumps({"loss": x * x}), end="")
    """)
    assert list(result.trials["value"]) == list(result.trials["params_x"] ** 2)
    assert set(result.trials["metrics_size"]) == {3}
    assert (result.out / "trials/search-1/0/output.txt").read_text("utf-8").startswith("starting")


def test_a_program_that_prints_megabytes_keeps_the_end():
    source = "print('y' * 3_000_000); print('line=1\\n' * 50_000); print('loss=1')"
    output = (search(source, trials=1).out / "trials/search-1/0/output.txt").read_bytes().decode()
    assert len(output) == 100_000 and output.splitlines()[-1] == "loss=1"


def test_a_patterns_only_group_is_the_metric_and_gives_its_direction():
    source = "print('nse=5'); print(f'The NSE is {x}.'); print('nse=7')"
    result = search(source, pattern=r"NSE is (?P<nse>\S+)", metric=None)
    assert result.best_value == result.trials["params_x"].max()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("r.json", '\ufeff{\n "loss": 2,\n "note": "x"\n}'),
        ("r.json", '[{"loss": 5}, {"loss": 2}]'),
        ("r.jsonl", '{"loss": 5}\n{"loss": 2}\n'),
        ("r.txt", "2\n"),
        ("r.csv", "name;loss\nb;2\n"),
        ("r.txt", "model = a\r\nloss = 2\r\n"),
        ("r.csv", "name, loss\na,\nb,2\n"),
    ],
)
def test_the_forms_of_a_results_file(name, content):
    Path(name).write_bytes(content.encode())
    assert read_results(Path(name), name, ["loss"]) == {"loss": 2}


@pytest.mark.parametrize("content", ['{"loss": 5}\n{"loss": 2', '{\n "loss": 2,\n "a', ""])
def test_a_results_file_that_was_cut_short_is_refused(content):
    with pytest.raises(InputError, match=r"r\.json"):
        read_results(write("r.json", content), "r.json", ["loss"])


def test_a_stale_results_file_never_counts():
    write("m/out/r.json", '{"loss": -100}')
    source = "x > 0 and Path('m/out/r.json').write_text(json.dumps({'loss': x}))"
    trials = search(source, files="m", results="m/out/r.json", trials=8).trials
    wrote = trials["params_x"] > 0
    assert 0 < wrote.sum() < 8
    assert list(trials["value"][wrote]) == list(trials["params_x"][wrote])
    assert trials["error"][~wrote].str.contains("did not write m/out/r.json").all()


def test_a_failure_has_the_exit_code_and_the_last_lines_without_the_temporary_path():
    error = error_of("print('loss=1'); print('reading', os.path.abspath('a.txt')); 1 / 0")
    first_line, *others = error.splitlines()
    assert first_line == "the program ended with exit code 1: ZeroDivisionError: division by zero"
    assert "reading a.txt" in others and "hydrotune-trial" not in error


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals")
def test_a_crash_names_its_signal():
    assert "ended by SIGABRT" in error_of("os.abort()")


def test_a_missing_metric_lists_those_that_were_printed():
    assert "has no 'loss'. Set `metric` to one of: rmse, mae" in error_of("print('rmse=1 mae=2')")


def test_several_metrics_give_a_front_even_with_steps():
    source = "print(f'step=1 a={x * x} b={(x - 2) ** 2}')"
    result = search(source, metric=["a", "b"], trials=12, report=True)
    assert len(result.summary["searches"][0]["pareto_front"]) > 1
    assert (result.out / "plots/pareto-front.png").is_file()
