"""The flags that let a user's CI fail on a campaign or on a comparison."""

RUN = "run mars --set guidance.law=polynomial --no-report --runs 5"
BLIND = "--set navigation.position_sigma=30"  # every run fails


def test_strict_accepts_only_a_verdict_that_is_met(run, here):
    assert run(f"{RUN} --out few")[0] == 0
    status, said = run(f"{RUN} --out few --strict")
    assert (status, "Inconclusive" in said, "--strict accepts only" in said) == (1, True, True)
    assert run(f"{RUN} --out enough --strict --set requirements.probability=0.6")[0] == 0
    assert run(f"{RUN} --out failed --strict {BLIND}")[0] == 1


def test_fail_if_worse_fails_on_a_fall_and_on_nothing_else(run, here):
    run(f"{RUN} --out good")
    run(f"{RUN} --out bad {BLIND}")
    for folders, expected, finding in (
        ("good bad", 1, "Worse: "),
        ("good bad good", 1, "Worse: "),
        ("bad good", 0, "Better: "),
        ("good good", 0, "Inconclusive: "),
    ):
        status, said = run(f"compare {folders} --fail-if-worse")
        assert (status, finding in said) == (expected, True)
    assert run("compare good bad")[0] == 0
    assert run("compare good absent --fail-if-worse")[0] == 2
