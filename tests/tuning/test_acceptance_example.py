import pytest

from tests.shared_data import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("chip", "accepted"),
    [("{}", True), ("{mismatch: 0.45}", False), ("{layout_error: 0.5}", False)],
)
def test_the_example_suite_accepts_or_rejects(pytester, chip, accepted):
    pytester.makepyfile(test_chip=(ROOT / "examples/test_chip_acceptance.py").read_text("utf-8"))
    config = pytester.makefile(".yaml", bench=f"backend: emulator\nemulator:\n  chip: {chip}\n")
    outcomes = pytester.runpytest_subprocess("--hardware", "--bench-config", config).parseoutcomes()
    assert outcomes.get("passed", 0) + outcomes.get("failed", 0) == 6
    assert ("failed" not in outcomes) == accepted
