import inspect

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.cli import build_parser, inputs, main
from fasc_gpu.cli.options import given
from fasc_gpu.cli.wording import as_flags
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.similarity import SCORES


def parse(flags):
    return given(build_parser().parse_args(["cluster", "x.npy", "-o", "out", *flags.split()]))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {}),
        ("--tau 0.8", {"tau_intra": 0.8, "tau_inter": 0.8}),
        ("--tau-inter 0.9 --tau 0.8", {"tau_intra": 0.8, "tau_inter": 0.9}),
        ("--max-clusters 7", {"max_clusters": 7}),
        ("--max-clusters 100,75,50", {"max_clusters": [100, 75, 50]}),
        ("--max-clusters none --patience None", {"max_clusters": None, "patience": None}),
        ("--polarity 250", {"polarity": 250}),
        ("--polarity 4:10,0:4", {"polarity": (range(4, 10), range(4))}),
        ("--density-function log1p", {"density_function": np.log1p}),
        ("--density-function linear", {"density_function": None}),
        ("--no-progress --random-state 0", {"progress": False, "random_state": 0}),
    ],
)
def test_only_the_given_flags_are_passed_on(flags, expected):
    assert parse(flags) == expected


@pytest.mark.parametrize(
    "flags",
    [
        "--tau 0,7",
        "--max-clusters 1,000",
        "--max-clusters 5,",
        "--polarity 0:300",
        "--polarity 0:1:2,3:4",
        "--patience 1.5",
        "--density-function exp",
    ],
)
def test_a_malformed_value_says_what_was_expected(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(flags)
    assert f"{flags.split()[0]}: expected" in capsys.readouterr().err


def test_every_option_has_a_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        parse("--help")
    words = capsys.readouterr().out.replace(",", " ").replace(";", " ").split()
    names = inspect.signature(fasc_gpu.cluster).parameters.keys() - {"X", "callback"}
    names |= inspect.signature(ReadOptions).parameters.keys()
    assert SCORES.keys() <= set(words)
    assert [name for name in names if "--" + name.replace("_", "-") not in words] == []


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Lower tau_intra.", "Lower --tau-intra."),
        ('pass missing_polarity="match".', "pass --missing-polarity match."),
        ("at tau_intra=0.7, try `patience=None`", "at --tau-intra 0.7, try --patience none"),
        ("rule must be 'sf' or 'dass'", "--rule must be 'sf' or 'dass'"),
        ("try backend='cuda:0'.", "try --backend cuda:0."),
        ('as in mz="1:300,-1:-300".', "as in --mz 1:300,-1:-300."),
        ('pass separator=";" or header=False.', "pass --separator ';' or --no-header."),
        ("metadata_columns=['laser power', 3]", "--metadata-columns 'laser power,3'"),
        ("peak_columns=['39']", """--peak-columns '"39"'"""),
        ("choose with variable=.", "choose with --variable."),
        ("the header must name a variable", "the header must name a variable"),
        ("one polarity is empty", "one polarity is empty"),
        ("runs/max_iter and n_seeds.npy", "runs/max_iter and n_seeds.npy"),
    ],
)
def test_messages_name_flags(message, expected):
    assert as_flags(message) == expected


def test_reading_flags_become_read_options():
    flags = (
        'cluster x -o out --mz -3:3 --separator tab --no-header --metadata-columns id,2,"39" --bin-width .5'
    )
    args = build_parser().parse_args(inputs.attach_signed_values(flags.split()))
    assert inputs.given(args, bin_width=2.0) == ReadOptions(
        mz="-3:3", separator="\t", header=False, metadata_columns=["id", 2, "39"], bin_width=0.5
    )


@pytest.mark.parametrize(("command", "word"), [("predict", "--mz"), ("report", "DIR"), ("demo", "--embed")])
def test_each_command_has_help(command, word, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert word in capsys.readouterr().out
